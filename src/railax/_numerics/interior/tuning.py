"""The interior-point method's constants, for a program whose numbers are near 1.

Where IPOPT has the same constant, its option and its default are named. Those marked
*tuned* were set by trial on railway problems: `make tuning` halves and doubles each, and
docs/performance.md has what that does. The rest are limits of 64-bit arithmetic or of
patience.
"""

# The cold start.
FIRST_BARRIER = 0.05  # tuned; mu_init is 0.1
FIRST_SLACK = 0.45  # tuned: the least for an inequality; slack_bound_push is 0.01
FIRST_MULTIPLIER = 0.3  # tuned: of an element's equation

# A warm start. These were set on delays to Glasgow to Edinburgh and to random fleets.
WARM_MULTIPLIER = 0.3  # the least that is expected of an inequality which is tight
WARM_FALL = 220.0  # in place of BARRIER_FALL: three steps from a barrier of 0.01 to the last
WARM_TOLERANCE = 6.0  # the factor on SUBPROBLEM_TOLERANCE, until the last barrier

# Each kind of constraint's share of the penalty parameter. A larger one is broken more freely.
EQUATION_PENALTY = 0.3  # tuned
INEQUALITY_PENALTY = 0.03  # tuned
DIFFERENCE_PENALTY = 0.15  # tuned
TIE_BREAK = 10.0  # tuned: the weight of the elements' tie-breaks, per unit of barrier

# From one subproblem to the next.
SUBPROBLEM_TOLERANCE = 8.0  # tuned: on the Newton decrement, as a multiple of the barrier
BARRIER_FALL = 30.0  # tuned: the least factor; 1 / mu_linear_decrease_factor is 5
LEAST_FALL = 3.0  # a barrier within this factor of the last one goes straight there
BARRIER_POWER = 1.2  # mu_superlinear_decrease_power is 1.5
LAG = 1e3  # tuned: the barrier waits while a violation costs more than this multiple of it
STALL = 0.5  # tuned: a violation that keeps more than this share of itself has stalled
PENALTY_FALL = 0.1  # tuned: the factor on the penalty parameter after a stall
LEAST_PENALTY = 1e-12  # its inverse is then near the most that the factors can carry
LOOSE = 1.0  # tuned: the penalty may loosen again only while every violation costs less than this
RATCHET = 0.5  # tuned: the factor on the loosest that the penalty may become, after a stall
FLAT_MULTIPLIER = 0.1  # tuned: an element whose equation has a lower one is in a flat valley

# The end.
FINAL_BARRIER = 1e-9
FINAL_TOLERANCE = 10.0  # on the violation, as a multiple of the barrier; barrier_tol_factor is 10
FINAL_REGULARISATION = 1.0  # at most: any more outweighs the Hessian, and would hide a slope
POLISHED_BARRIER = 1e-13  # some hundreds of rounding errors
POLISHED_PENALTY = 1e-9  # a lower one turns rounding into noise in the multipliers
MOST_ITERATIONS = 2000  # thirty are usual, and hundreds where a train all but stops to lose time
RECORDED_ITERATIONS = 300  # in the history, whose last entry is always the latest
# Multipliers grow without limit where the constraints cannot be met. An equation's can pass 1e7
# before it leaves a point where its slope is zero. An inequality's soars further still while an
# element is caught behind a bump in it, so this limit is for equations alone.
LARGEST_MULTIPLIER = 1e9
# Signs of infeasibility, on which a solve may be told to stop early. Few other programs show them.
DOUBTFUL_MULTIPLIER = 1e5
DOUBTFUL_MENDING = 30.0  # what it would cost to mend the constraints, per element

# The line search.
BOUNDARY_MARGIN = 0.015  # tuned: of a slack or multiplier, left by a step; 1 - tau_min is 0.01
ARMIJO = 1e-4  # the customary share of the expected fall, which a step must achieve
SHORTEST_STEP = 1e-8  # the square root of the rounding error
MERIT_ROUNDING = 1e-13  # per element, forgiven in Armijo's test
SLACK_RESET = 3.0  # tuned: the factor by which a slack may leave its step, to lower the merit
MULTIPLIER_BELOW, MULTIPLIER_ABOVE = 1e6, 1e10  # times barrier / slack; kappa_sigma is 1e10

# Levenberg-Marquardt damping of each element, per unit of barrier.
LEAST_DAMPING = 2.5  # tuned
POOR_STEP = 0.3  # tuned: a search that keeps less of its step raises the damping
DAMPED_SHARE = 0.1  # tuned: of the largest move, above which an element is damped more
DAMPING_RISE = 3.0  # tuned
DAMPING_FALL = 4.0  # tuned
RAISED_DAMPING = 0.01  # tuned: the least after a poor step, over the barrier's square root
# With no cost, most directions of an elastic program are flat, and this stops them drifting.
# It hides a slope of 1e-7 at most, where a violation that counts has one of 0.1.
ELASTIC_DAMPING = 1e-5
ELASTIC_START = 10.0  # tuned: the least elasticity, per unit of barrier

# Inertia correction: a shift of the whole diagonal.
FIRST_SHIFT = 0.5  # tuned: as a multiple of the barrier
SHIFT_RISE = 8.0  # perturb_inc_fact is 8
SHIFT_FALL = 4.0  # tuned; 1 / perturb_dec_fact is 3
OWN_SHIFT = 100.0  # tuned: times the shift, the share of its own deficit that an element gets
MOST_OWN_SHIFT = 2.0  # the largest such share, which reverses the element's negative curvature
LARGEST_SHIFT = 1e14  # beside which the matrix is lost in rounding

# Conservative steps, for a very large program. These were set on corridors of 200 trains.
MANY_ELEMENTS = 1000
GENTLE_FALL = 10.0  # in place of BARRIER_FALL, which would leave behind the elements that stray
GENTLE_OWN_SHIFT = 3.0  # in place of OWN_SHIFT, with which those few would hold back the others
