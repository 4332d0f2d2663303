"""The warnings and errors about a result, each with its likely remedy."""

from collections.abc import Iterator
from math import inf

import cvxpy as cp

from .._options import Options
from .._search.evidence import Reason
from .._search.goal import Goal
from .report import Report
from .result import Radius, Result

FEW_WIDTHS = 1e3  # times eps: a bracket this narrow lacks only its last digits
_SEE = 'See "My result is flagged" in the manual (docs/flagged.md).'
_REMEDIES = {
    Reason.MAX_ITERS: "Raise max_iters, or give a guess as t0.",
    Reason.NO_INTERVAL: "Raise max_iters_interval_search, or give a guess as t0.",
    Reason.TIME_LIMIT: "Raise time_limit, or raise eps.",
    Reason.STEP_TEST: "Leave algorithm out for a closed bracket.",
    Reason.SOLVER_FAILED: "Look for huge or tiny data, or name another solver.",
    Reason.ALL_INFEASIBLE: "Check the constraints, or give a feasible level as t0.",
    Reason.ALL_FEASIBLE: "Bound the variables.",
}


def failure(result: Result, report: Report, sign: int) -> str:
    """Return the message for a solve that has neither a point nor a proof."""
    remedy = _REMEDIES.get(
        report.reason, "If the constraints leave no interior, relax them a little."
    )
    if result.unverified:
        value, residual = result.unverified
        remedy = (
            f"The best candidate has the value {sign * value:.7g}, and misses a constraint by "
            f"{residual:.1g} of its terms. Pass accept_unverified=True to have it returned."
        )
    return (
        f"No point was verified and infeasibility was not proved: {report.reason.value}. The "
        f"optimum lies in [{report.lower:.7g}, {report.upper:.7g}]. {remedy} {_SEE}"
    )


def caveats(result: Result, report: Report, options: Options, size: float) -> Iterator[str]:
    """Yield the warnings that the result calls for. `size` is its point's largest entry."""
    status, bracket = result.status, f"[{report.lower:.7g}, {report.upper:.7g}]"
    if result.unverified and status == cp.OPTIMAL_INACCURATE:
        yield (
            f"The point is not verified: it misses a constraint by {report.residual:.1g} of its "
            f"terms, and its value bounds nothing. The optimum lies in {bracket}. {_SEE}"
        )
    elif status in (cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
        yield (
            f"The point is verified, but may not be optimal: {report.reason.value}. "
            f"The optimum lies in {bracket}. {_remedy(report, options)}{_SEE}"
        )
    elif status in (cp.INFEASIBLE_INACCURATE, cp.UNBOUNDED_INACCURATE):
        remedy = _remedy(report, options)
        yield f"The status {status} is not proved: {report.reason.value}. {remedy}{_SEE}"
    elif status == cp.OPTIMAL and Radius(report.radius, size).is_short:
        yield (
            f"The proof of optimality covers only the points within {report.radius:.1g} of the "
            f"solution, whose largest entry is {size:.1g}. To widen it, bound the variables, or "
            f"shift and scale them to similar sizes. {_SEE}"
        )
    if status in cp.settings.SOLUTION_PRESENT:
        slack = Goal(options.eps).tolerance(report.value, report.value)
        if options.low is not None and report.upper < options.low - slack:
            yield f"The optimum lies in {bracket}, below the hint low={options.low}."
        if options.high is not None and report.lower > options.high + slack:
            yield f"The optimum lies in {bracket}, above the hint high={options.high}."


def _remedy(report: Report, options: Options) -> str:
    """Return a sentence and a space, or nothing if the user has stopped the search."""
    width = report.upper - report.lower
    if report.reason in (Reason.STALLED, Reason.SOLVER_FAILED):
        if width < FEW_WIDTHS * Goal(options.eps).tolerance(report.value, report.value):
            return f"If that is close enough, pass eps={2 * width:.0e}. "
        if report.reason is Reason.STALLED:
            where = "may lie at infinity" if width == inf else "may need a huge point"
            return f"The optimum {where}, so bound the variables. "
    return f"{_REMEDIES[report.reason]} " if report.reason in _REMEDIES else ""
