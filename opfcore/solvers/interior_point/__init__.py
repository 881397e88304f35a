"""A primal-dual interior-point method, with a snapshot in each lane. docs/solver.md derives it.

    minimise f(x)   subject to   g(x) = 0   and   h(x) ≤ 0

In the order of reading: `structure` and `formulation` pose the problem, and `variables` holds an
iterate. `residuals`, `kkt`, `step` and `termination` are the parts of an iteration, `iteration`
runs them, and `solver` is the interface.
"""
