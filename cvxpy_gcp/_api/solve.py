"""The function `solve`, whose signature and docstring are the one list of all options."""

from collections.abc import Callable
from typing import Any, Literal

import cvxpy as cp

from .._report.report import Report, Step


def solve(
    problem: cp.Problem,
    *,
    solver: Any = None,
    eps: float | None = None,
    verbose: bool = False,
    warm_start: bool = True,
    time_limit: float | None = None,
    max_iters: int | None = None,
    max_iters_interval_search: int | None = None,
    target: float | None = None,
    callback: Callable[[Step], Any] | None = None,
    low: float | None = None,
    high: float | None = None,
    t0: float | None = None,
    b_in_cone: bool | None = None,
    accept_unverified: bool = False,
    algorithm: Literal["auto", "paper", "bisection"] = "auto",
    theta_tol: float | None = None,
    max_slope: float | None = None,
    solver_opts: dict[str, Any] | None = None,
    **more: Any,
) -> Report:
    """Solve a convex or quasiconvex problem, verify the answer, and return the report.

    It is the same as ``problem.solve(method="decomposed", ...)``, which takes the same options and
    returns the value. Either fills in the problem's status, its value, the variables and the dual
    values. Levels and bounds are values of the objective, also when it is maximized.

    Parameters
    ----------
    problem : cp.Problem
    solver : str, optional
        The conic solver, as in CVXPY, or "QICS". Left out, one is chosen for the problem.
    eps : float, optional
        The width to which the bracket around the optimal value closes. Left out, it is 1e-6, or
        1e-7 of the value where that is larger, but at most 5e-6 of the value. Around zero it is
        1e-8 of the data's scale, and at most 1e-6.
    verbose : bool
        Print a row for each step, and the report. It changes no result. Without it, a search of
        over two seconds shows a progress bar in a terminal or a notebook.
    warm_start : bool
        Start from the optimum of the problem's last solve.
    time_limit : float, optional
        Seconds for the whole search, which then ends with its best point as ``user_limit``.
        Compiling, and one iteration of a solver, cannot be cut short.
    max_iters : int, optional
        The most steps; 100 by default.
    max_iters_interval_search : int, optional
        The most steps while one end of the bracket is infinite; 100 by default.
    target : float, optional
        Stop at the first verified point whose value is at least this good.
    callback : callable, optional
        Called with each `Step`. If it returns True, the search stops with its best point.
    low, high : float, optional
        Guesses of the optimal value's range. If it lies outside, it is found, with a warning.
    t0 : float, optional
        The first level to try. Left out, it is guessed from `low` and `high` or from the data.
    b_in_cone : bool, optional
        For constraints ``t*b(x) - a(x) in K``. True adds ``b(x) in K``, which makes the problem
        quasiconvex. False adds nothing, and assumes that the feasible levels are an interval.
        Left out, it is proved where possible, and else added and listed as an assumption.
    accept_unverified : bool
        Where no point can be verified, return the best candidate as ``optimal_inaccurate``, with
        a warning, and do not raise `cp.SolverError`. Its end of the bracket stays infinite.
    algorithm : str
        "auto" is the safeguarded Newton search, "paper" is Algorithm 1 of Cunis (2025) as printed,
        and "bisection" is the baseline.
    theta_tol, max_slope : float, optional
        For "paper": its tolerance on theta, 1e-6 by default, and its limit on the slope.
    solver_opts : dict, optional
        Options of the conic solver whose names clash with these, such as SCS's ``eps``.
    **more
        ``solver_path``, ``ignore_dpp``, ``enforce_dpp`` and ``canon_backend`` are CVXPY's, and
        ``solver_verbose=True`` shows the solver's own log. ``qcp`` and ``bibtex`` are ignored.
        Any other name goes to the conic solver.

    Returns
    -------
    Report
        Also found at ``problem.solver_stats.extra_stats``.

    Raises
    ------
    cp.error.DQCPError
        If the problem is not known to be quasiconvex. `explain` tells that without a search.
    cp.SolverError
        If no point was verified and infeasibility was not proved.

    Examples
    --------
    >>> x = cp.Variable(nonneg=True)
    >>> report = gcp.solve(cp.Problem(cp.Minimize((x + 2) / (x + 1)), [x <= 1]))
    >>> report.status, round(report.value, 5)
    ('optimal', 1.5)
    """
    given = dict(locals())
    del given["problem"], given["more"]
    options = {name: value for name, value in given.items() if value is not None}
    problem.solve(**options | more | {"method": "decomposed"})
    return problem.solver_stats.extra_stats
