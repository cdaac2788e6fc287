"""A primal-dual interior-point method on a mixed barrier-augmented Lagrangian.

The subproblems are of the kind in [1]: a logarithmic barrier keeps slacks positive, and
an augmented Lagrangian drives the constraints to them. That regularises Newton's system,
so redundant constraints do no harm. Each step is a backtracking Armijo search on the
subproblem's own objective, with no filter. The safeguards are those of IPOPT [2]: a
monotone barrier update, the fraction-to-the-boundary rule, inertia correction and a
second-order correction.

Read `program` for what is solved, and `minimise` for the iteration. `tuning` holds every constant.

[1] P. Armand and R. Omheni, "A mixed logarithmic barrier-augmented Lagrangian method for
    nonlinear optimization", J. Optim. Theory Appl. 173 (2017), 523-547.
[2] A. Wächter and L. T. Biegler, "On the implementation of an interior-point filter
    line-search algorithm for large-scale nonlinear programming", Math. Program. 106
    (2006), 25-57.
"""
