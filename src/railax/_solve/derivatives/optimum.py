"""`optimum`: the whole of a solve as a JAX function, with each run's times, speeds and power."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Scalar

from railax._driving.pieces import Instant, Pieces, Samples, locate
from railax._driving.running_cost import CostFunctions
from railax._numerics.arrays import AnyArray
from railax._problem.case import Case
from railax._problem.engines import pieces_for
from railax._problem.optimise import driving_at
from railax._railway.horizon import Horizon
from railax._railway.names import counted
from railax._railway.scenario import Scenario
from railax._railway.supply import Supply
from railax._runtime import executable, transformable
from railax._solution.solution import train_number
from railax._solution.tables import has_masses
from railax._solve import running_costs
from railax._solve.derivatives.arguments import check_arguments
from railax._solve.derivatives.energy import least_cost, nan_if_failed
from railax._solve.derivatives.inputs import Inputs, inputs_for
from railax._solve.derivatives.solving import Found, solve_and_polish

if TYPE_CHECKING:
    from railax._supply.figures import PowerFlow

_FEWEST_SAMPLES = 64  # they are padded to this times a power of four, to share executables

_ByPiece = Float[AnyArray, " pieces"]


class _Runs(NamedTuple):
    """The runs of a fleet, all in floats: its pieces, and the train of each."""

    pieces: Pieces
    train: _ByPiece
    weight: _ByPiece  # as in `Meter`
    auxiliary: _ByPiece

    def state_at(self, train: Int[AnyArray, " samples"], position: Samples) -> Instant:
        """Return the state of some trains at positions that are times their headings."""
        pieces = self.pieces
        piece, position, is_on_run = locate(
            pieces, pieces.position, self.train.astype(int), train, position
        )
        state = pieces.at_position(piece, position)
        return Instant(*(jnp.where(is_on_run, each, jnp.nan) for each in state))


class DifferentiableOptimum(eqx.Module):
    """The result of `railax.optimum`, which is a pytree.

    Its methods take a train's name or index, and a number or an array of any shape. Their results
    have that shape, after any axes that `jax.vmap` has given to the optimum itself. Positions are
    metres along the line, and one that is not on the train's run gives NaN.

    Attributes:
        cost: What is minimised, in J/kg, as on a `Solution`. It is the energy over the trains'
            mean weight, so for the effect of a mass or an efficiency, use `energy_kwh`.
        energy_kwh: The energy drawn, without any running cost. Without masses it is NaN.
        converged: Whether the solve succeeded. If not, every number and every derivative is NaN.
    """

    cost: Scalar
    energy_kwh: Scalar
    converged: Bool[Array, ""]
    _runs: _Runs
    _names: tuple[str, ...] = eqx.field(static=True)
    _headings: tuple[int, ...] = eqx.field(static=True)
    _has_masses: bool = eqx.field(static=True)
    _supply: Supply | None
    _cycle: Any  # None unless there is a supply, and the service repeats
    _pieces: tuple[int, ...] = eqx.field(static=True)  # how many each train has
    _horizon: Horizon | None = eqx.field(static=True)

    @property
    def supply(self) -> "PowerFlow | None":
        """The figures of the substations, as on a `Solution`, or None with no supply.

        It is worked out each time that it is read. Its figures are NaN if in some second the supply
        cannot carry the trains. Under `jit` or `vmap` there is room for any times within five
        minutes of the scenario's own, and they may be NaN beyond that.
        """
        if self._supply is None:
            return None
        if np.ndim(self.cost):
            return jax.vmap(lambda each: each.supply)(self)
        from railax._solve.derivatives.supply import supply_of  # which most need not import

        runs = self._runs.pieces, self._runs.weight, self._runs.auxiliary
        fleet = self._pieces, self._headings
        return supply_of(self._supply, self._cycle, runs, fleet, self._horizon)

    def time(self, train: str | int, positions: ArrayLike) -> Array:
        """Return when a train's head leaves or passes each position, or reaches its destination.

        Args:
            train: The train's name or its index.
            positions: In metres.

        Examples:
            >>> import jax
            >>> with jax.enable_x64(True):
            ...     best = railax.optimum(railax.example("glasgow-edinburgh"))
            ...     best.time("T1", [0.0, 75700.0]).round(3).tolist()
            [0.0, 3180.0]
        """
        return self._sample("time", train, positions)

    def speed(self, train: str | int, positions: ArrayLike) -> Array:
        """Return a train's speed at each position, in m/s.

        Args:
            train: The train's name or its index.
            positions: In metres.
        """
        return self._sample("speed", train, positions)

    def force(self, train: str | int, positions: ArrayLike) -> Array:
        """Return a train's force at each position, in N/kg, which is negative in braking.

        Args:
            train: The train's name or its index.
            positions: In metres.
        """
        return self._sample("force", train, positions)

    def power(self, train: str | int, times: ArrayLike) -> Array:
        """Return the watts that a train draws at each time, with those of its auxiliaries.

        They are negative while it regenerates, and 0 outside its run. Without masses they are NaN.

        Args:
            train: The train's name or its index.
            times: In seconds.
        """
        watts = self._sample("power", train, times)
        return watts if self._has_masses else watts + np.nan

    def _sample(self, quantity: str, train: str | int, where: ArrayLike) -> Array:
        """Return one field of `Instant` at some positions, or the power at some times."""
        if np.ndim(self.cost):
            return jax.vmap(lambda each: each._sample(quantity, train, where))(self)
        number = train_number(self._names, train)
        values = (jnp if executable.is_traced(where) else np).asarray(where, float)
        samples = values.ravel()
        if isinstance(samples, np.ndarray):
            samples = _pad(samples)
        arguments = self._runs, np.array([number, self._headings[number]]), samples
        if quantity == "power":
            (result,) = transformable.call(_power_at, arguments)
        else:
            result = getattr(Instant(*transformable.call(_state_at, arguments)), quantity)
        return result[: values.size].reshape(values.shape)

    def __repr__(self) -> str:
        known = executable.concrete(self.cost)
        cost = f", {known:.3f} J/kg" if known is not None and not known.ndim else ""
        return f"<DifferentiableOptimum: {counted(len(self._names), 'train')}{cost}>"


def _pad(samples: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " padded"]:
    """Pad some positions or times to one of a few sizes, with copies of themselves."""
    size = _FEWEST_SAMPLES
    while size < len(samples):
        size *= 4
    return np.resize(samples, size)


_Sampling = tuple[_Runs, Int[AnyArray, " 2"], Samples]  # the runs, a train and its heading, samples


def _state_at(arguments: _Sampling) -> Instant:
    """Return the state of one train at some positions on the line."""
    runs, (train, heading), position = jax.tree.map(jnp.asarray, arguments)
    return runs.state_at(jnp.full(position.shape, train), heading.astype(float) * position)


def _power_at(arguments: _Sampling) -> Sequence[Samples]:
    """Return the watts that one train draws at some times."""
    runs, (train, _), asked = jax.tree.map(jnp.asarray, arguments)
    pieces, trains = runs.pieces, jnp.full(asked.shape, train)
    piece, time, is_on_run = locate(pieces, pieces.time, runs.train.astype(int), trains, asked)
    watts = runs.weight[piece] * pieces.at_time(piece, time).power + runs.auxiliary[piece]
    outside = jnp.where(jnp.isnan(asked), jnp.nan, 0 * runs.weight[piece])  # NaN after a failure
    return [jnp.where(is_on_run, watts, outside)]


def optimum(
    scenario: Scenario,
    times: ArrayLike | None = None,
    *,
    cell: float | None = None,
    running_cost: CostFunctions | None = None,
) -> DifferentiableOptimum:
    """Solve a scenario as a JAX function, whose every result can be differentiated.

    It works under any composition of `jit`, `vmap`, `jvp` and `grad`, by the times, by each of the
    scenario's own numbers, and by those that a `running_cost` closes over. As in `energy`, the
    trains keep the order that `solve` chooses for the scenario.

    Args:
        scenario: A pytree, whose leaves are its numbers.
        times: Seconds, in place of `scenario.prescribed_times`.
        cell: As for `solve`, in metres.
        running_cost: As for `solve`.

    Returns:
        The optimum. If the solve fails, as it does for an impossible timetable, `converged` is
        false and the numbers are NaN.

    Raises:
        ScenarioError: As `energy` does, or if the `running_cost` is at fault.

    Examples:
        >>> import equinox as eqx, jax
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> def speed(dwell):
        ...     edited = eqx.tree_at(lambda s: s.trains[0].stops["CRO"], scenario, dwell)
        ...     return railax.optimum(edited).speed("T1", 9000.0)
        >>> with jax.enable_x64(True):
        ...     bool(jax.grad(speed)(60.0) > 0)  # a longer dwell leaves less time to run in
        True
    """
    cell = running_costs.cell_for(cell, running_cost)
    scenario, vector, setting = check_arguments(scenario, times, "realistic", cell)
    inputs = inputs_for(scenario, vector, setting)
    costs = None
    if running_cost is not None:
        case = setting.case(executable.concrete(scenario) or scenario)
        costs = running_costs.trace(running_cost, case)
        inputs = inputs._replace(problem=inputs.problem.with_running_cost(costs, inputs.places))
    found, outcome = solve_and_polish(inputs.problem)
    known = executable.concrete((scenario, vector, costs)) if costs is not None else None
    if known is not None and not outcome.succeeded:
        case = setting.case(known[0]).with_times(known[1])
        running_costs.require_sound(dataclasses.replace(case, running_cost=known[2]), outcome)

    kind = pieces_for(setting.engine)
    solved = inputs, found, nan_if_failed(outcome)
    extra, *arrays = transformable.call(_ReadRuns(kind), solved)
    count = len(arrays) - len(_Runs._fields) + 1
    runs = _Runs(kind(*arrays[:count]), *arrays[count:])
    if _may_float(scenario):
        runs = _close_up(runs, setting.case(scenario))

    cost = least_cost(inputs.problem, found, outcome)
    masses = has_masses(scenario)
    if masses:
        energy_kwh = (cost if costs is None else cost - extra) * inputs.meter.kwh_per_cost
    else:
        with jax.debug_nans(False):  # this one is meant
            energy_kwh = jnp.asarray(np.nan)
    names = scenario._train_names
    headings = tuple(map(scenario.line._heading, scenario.trains))
    converged = jnp.asarray(outcome.succeeded)
    supply, cycle, pieces = scenario.supply, None, ()
    if supply is not None:
        links = np.bincount(inputs.places.train)[: len(names)]
        per_link = len(runs.train) // len(inputs.places.train)
        cycle, pieces = scenario._cycle, tuple((per_link * links).tolist())
    fleet = runs, names, headings, masses
    return DifferentiableOptimum(
        cost, energy_kwh, converged, *fleet, supply, cycle, pieces, scenario._horizon
    )


@dataclass(frozen=True)
class _ReadRuns:
    """A function from a solved problem to its running cost, and then the leaves of its `_Runs`."""

    kind: Any  # the engine's class of `Pieces`

    def __call__(self, solved: tuple[Inputs, Found, Float[AnyArray, ""]]) -> Sequence[Array]:
        (problem, places, meter), found, failure = jax.tree.map(jnp.asarray, solved)
        driving, time = driving_at(problem, found)
        pieces = self.kind.of(problem.discretisation, driving, places, time)
        extra = jnp.zeros(())
        if problem.running_cost is not None:
            extra = driving.total_running_cost(problem.weight)
        repeat = functools.partial(jnp.repeat, repeats=pieces.time.shape[1] // len(places.train))
        # A failure's NaN is a factor, so that it reaches every derivative.
        extra, *arrays, weight, auxiliary = (
            each * (1 + failure) for each in (extra, *pieces, meter.weight, meter.auxiliary)
        )
        return extra, *arrays, *map(repeat, (places.train.astype(float), weight, auxiliary))


def _may_float(scenario: Scenario) -> bool:
    """Return whether trains hold each other back, and some train has no clock time."""
    is_tied = (train.times or train.windows or train.arrival_windows for train in scenario.trains)
    return (scenario.separation is not None or bool(scenario.connections)) and not all(is_tied)


def _close_up(runs: _Runs, case: Case) -> _Runs:
    """Move each floating group of trains as near to the others as its gaps allow."""
    groups, passages = case.layout.groups, case.passages
    if not groups.label.any():
        return runs
    arguments = runs, passages.train, jnp.asarray(case.parameters.position)
    (time,) = transformable.call(_times_at, arguments)
    # An arrival at which a train may wait is the end of the link that leads there.
    arrivals, link_ends = passages.arrival[passages.waits], case.layout.events[1]
    link = np.array([np.flatnonzero(link_ends == each)[-1] for each in arrivals], int)
    ends = runs.pieces.time[1].reshape(len(case.layout.padded), -1)[link, -1]
    shift = groups.traced_shifts(case.graph, jnp.append(time, ends))
    later = shift[runs.train.astype(int).clip(max=len(shift) - 1)]
    return runs._replace(pieces=runs.pieces._replace(time=runs.pieces.time + later[None]))


def _times_at(arguments: tuple[_Runs, Int[AnyArray, " samples"], Samples]) -> Sequence[Samples]:
    runs, train, position = jax.tree.map(jnp.asarray, arguments)
    return [runs.state_at(train, position).time]
