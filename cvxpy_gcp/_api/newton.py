"""The search alone, for a signed metric of the user's own."""

import time
from collections.abc import Callable
from math import inf, isnan, nan
from typing import Any

import cvxpy as cp

from .._options import Options
from .._report.journal import Journal
from .._report.report import Report
from .._report.result import Result, conclude
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Evidence, Oracle, Reason
from .._search.goal import Goal

Theta = Callable[[float], tuple[float, float | None]]


def decomposed_newton(theta: Theta, t0: float = 0.0, **options: Any) -> Report:
    """Find the least t with ``theta(t) <= 0``, for a nonincreasing `theta`.

    With ``algorithm="auto"`` or ``"bisection"`` the search ends when a level with positive theta
    and one without are within `eps`. With ``"paper"`` it ends when the next step is shorter than
    `eps` and ``abs(theta) < theta_tol``.

    Parameters
    ----------
    theta : callable
        ``theta(t)`` returns ``(value, slope)``. The value may be infinite, or NaN if it could not
        be computed. The slope may be NaN or None.
    t0 : float
        The first level.
    **options
        `algorithm`, `low`, `high`, `eps`, `max_iters`, `max_iters_interval_search`, `theta_tol`,
        `max_slope`, `target`, `time_limit`, `callback` and `verbose`, as for
        ``solve(method="decomposed")``.

    Returns
    -------
    Report
        Its `value` is the level found.

    Examples
    --------
    >>> report = gcp.decomposed_newton(lambda t: (np.exp(-t) - 0.5, -np.exp(-t)), t0=0)
    >>> round(report.value, 5), round(float(np.log(2)), 5)
    (0.69315, 0.69315)
    """
    if not callable(theta):
        raise TypeError(f"theta={theta!r} is not callable. Give a function t -> (value, slope).")
    parsed = Options.parse({"t0": t0, **options})
    if unknown := [*parsed.solver_opts, *parsed.compile_opts, *filter(None, [parsed.solver])]:
        raise TypeError(f"decomposed_newton calls no solver, and has no option {unknown[0]!r}.")
    bracket, journal = Bracket(Goal(parsed.eps)), Journal(parsed, sign=1)
    rule = parsed.rule(bracket.goal, sign=1)
    with journal:
        reason = search(_Metric(theta), rule, bracket, parsed.limits(sign=1), journal)
    if reason is Reason.INTERRUPTED:
        raise KeyboardInterrupt
    value = bracket.upper if bracket.best else nan
    if reason is Reason.STEP_TEST:
        value = journal.steps[-1].level
    status = (
        cp.OPTIMAL
        if reason in (Reason.CONVERGED, Reason.STEP_TEST)
        else conclude(reason, bracket, "", value if bracket.best else None).status
    )
    result = Result(status, reason, rule.name, value, bracket.lower, bracket.upper)
    result.assumptions = ("The values of theta are trusted, and it never rises.",)
    return journal.report(result, "the level")


class _Metric(Oracle):
    """An oracle that takes the user's theta at its word."""

    def __init__(self, theta: Theta) -> None:
        self._theta = theta

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Call the user's function, and take the sign of its value for a bound."""
        start = time.perf_counter()
        answer = self._theta(level)
        seconds = time.perf_counter() - start
        try:
            first, second = answer
            value, slope = float(first), nan if second is None else float(second)
        except (TypeError, ValueError):
            raise TypeError(
                f"theta({level}) returned {answer!r}. It must return two numbers: (value, slope)."
            ) from None
        return Evidence(
            level,
            value,
            slope,
            lower=level if value > 0 else -inf,
            upper=level if value <= 0 else inf,
            failed=isnan(value),
            status="NaN" if isnan(value) else "evaluated",
            seconds=seconds,
        )
