"""The convex peer: one run as a second-order cone programme, in Clarabel.

The unknowns are the speed v and its square b at each node, and the pace and the traction in each
cell. The force is linear in them, and so is the limit on power: force <= power * pace. The two
equations that are not linear are relaxed to cones, v <= sqrt(b) and pace * mean speed >= 1. Both
are tight wherever time is worth having, so this is no model for a train that has time to lose.
"""

import clarabel
import numpy as np
from scipy import sparse

from course import Course
from transcription import Result

SPEED = 20.0  # m/s: the unit
TOLERANCE = 1e-5  # which is as loose as leaves its error to its grid


class ConeProgramme:
    """One train, timed at its two ends, on the same cells as the other peers.

    An affine expression is a sparse matrix with a row for each node or cell. It has a column for
    each unknown, and a last one for its constant.
    """

    def __init__(self, scenario, cell, tolerance=TOLERANCE):
        (train,) = scenario.trains
        course = Course(scenario, train, cell)
        stock, lengths = course.stock, course.lengths
        free = course.slowest < course.fastest
        nodes, cells = free.sum(), len(lengths)
        self.columns = sparse.eye_array(2 * nodes + 2 * cells + 1, format="csr")
        speed, square, pace, traction = self.unknowns(nodes, nodes, cells, cells)

        # A speed that is given is a constant, since its cone would have no interior.
        given = np.where(free, 0.0, course.slowest / SPEED)
        to_nodes = sparse.eye_array(len(free), format="csc")[:, free]
        v, b = to_nodes @ speed + self.constant(given), to_nodes @ square + self.constant(given**2)
        mean_speed, mean_square = (v[1:] + v[:-1]) / 2, (b[1:] + b[:-1]) / 2
        r0, r1, r2 = stock.resistance
        force = sparse.diags_array(SPEED**2 / (2 * lengths)) @ (b[1:] - b[:-1])
        force += self.constant(course.climb + r0)
        force += r1 * SPEED * mean_speed + r2 * SPEED**2 * mean_square

        limited = np.isfinite(course.fastest) & free
        running = train.duration or course.latest[-1] - course.earliest[0]
        running -= course.dwell.sum()
        one = self.constant(np.ones(cells))
        not_negative = [
            traction,
            traction - force,
            stock.traction_force * one - traction,
            stock.traction_power / SPEED * pace - traction,
            stock.braking_force * one + force,
            self.constant((course.fastest[limited] / SPEED) ** 2) - b[limited],
            self.constant([1.0]) - sparse.csr_array([lengths / (SPEED * running)]) @ pace,
        ]
        if stock.braking_power:  # which can bind only in the faster cells
            top = np.maximum(course.fastest[1:], course.fastest[:-1])
            binds = stock.braking_force * top > stock.braking_power
            not_negative.append((stock.braking_power / SPEED * pace + force)[binds])
        cones = [
            rotated_cones(square, self.constant(np.ones(nodes)), speed),
            rotated_cones(pace, mean_speed, one),
        ]
        drawn = traction - (stock.regeneration or 0) * (traction - force)
        self.energy = lengths @ drawn
        self.build(sparse.vstack(not_negative), sparse.vstack(cones), lengths.mean(), tolerance)

    def unknowns(self, *counts):
        ends = np.cumsum(counts)
        return [self.columns[end - count : end] for count, end in zip(counts, ends, strict=True)]

    def constant(self, values):
        return sparse.csr_array(np.reshape(values, (-1, 1))) @ self.columns[-1:]

    def build(self, not_negative, cones, energy_unit, tolerance):
        rows = sparse.vstack([not_negative, cones], format="csc")
        rows.eliminate_zeros()
        kinds = [clarabel.NonnegativeConeT(not_negative.shape[0])]
        kinds += [clarabel.SecondOrderConeT(3)] * (cones.shape[0] // 3)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.direct_solve_method = "qdldl"
        settings.iterative_refinement_enable = False  # which so loose a tolerance does not need
        size = rows.shape[1] - 1
        self.solver = clarabel.DefaultSolver(
            sparse.csc_matrix((size, size)),
            self.energy[:-1] / energy_unit,
            sparse.csc_matrix(-rows[:, :-1]),
            rows[:, [-1]].toarray().ravel(),
            kinds,
            settings,
        )

    def solve(self):
        """Run the solver alone: the matrices, their scaling and their ordering are already made."""
        optimum = self.solver.solve()
        if optimum.status != clarabel.SolverStatus.Solved:
            raise RuntimeError(f"the peer ended with {optimum.status}")
        return Result(float(self.energy @ np.append(optimum.x, 1.0)), optimum.iterations)


def rotated_cones(x, y, z):
    """Return three rows for each x y >= z², as the cone x + y >= |(x - y, 2 z)|."""
    rows = sparse.vstack([x + y, x - y, 2 * z], format="csr")
    return rows[np.arange(rows.shape[0]).reshape(3, -1).T.ravel()]
