"""The record of a search."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

from .._search.evidence import Reason
from . import html, plots, text


@dataclass(frozen=True)
class Step:
    """One conic solve. Levels and bounds are values of the objective, in the user's sense.

    Attributes
    ----------
    level : float
        The level that was tried.
    theta, slope : float
        The subproblem's value, positive where the level is out of reach, and its derivative.
        NaN where the solve gave none.
    kind : str
        How the level was chosen: "start", "newton", "dinkelbach", "closing", "bisection",
        "expansion" or "retry". It is "certificate" for a side solve, and "refinement" for up to
        twenty iterations of path following.
    lower, upper : float
        The bracket after this solve. `bracket` gives the pair.
    status, solver : str
        The conic solver's own status, and its name. After a solve that proved nothing, the status
        also names what was tried next, in parentheses.
    seconds : float
        The time in the conic solver.

    Examples
    --------
    >>> step = gcp.decomposed_newton(lambda t: (3 - t, -1), t0=1).steps[0]
    >>> step.level, step.theta, step.kind, step.bracket
    (1.0, 2.0, 'start', (1.0, inf))
    """

    level: float
    theta: float
    slope: float
    kind: str
    lower: float
    upper: float
    status: str
    solver: str
    seconds: float

    @property
    def bracket(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True, repr=False)
class Report:
    """How a search went. After a solve it is ``problem.solver_stats.extra_stats``.

    Attributes
    ----------
    status : str
        The problem's CVXPY status, such as "optimal".
    lower, upper : float
        ``lower <= optimal value <= upper``. One of them is the value of the returned point.
    value : float
        The value that was returned, or NaN if there is none.
    reason : enum
        Why the search ended. Its `name` is for programs and its `value` for people.
    steps : tuple of Step
        One for each conic solve, and for each stretch of path following.
    search : str
        The kind of search, such as "Newton" or "discrete".
    objective : str
        What was minimized or maximized.
    residual : float
        The returned point's worst violation of a constraint, as a share of that constraint's terms
        there. NaN if there is no point.
    assumptions : tuple of str
        All that the bracket rests on besides arithmetic.
    rewrites : tuple of str
        How the problem was restated before it was solved.
    radius : float
        No point whose entries are all within this distance of the returned point's beats the
        proved bound. Infinite if the bound is unconditional. Without a point, it is from zero.

    Examples
    --------
    >>> report = gcp.decomposed_newton(lambda t: (2 - t * t, -2 * t), t0=1)
    >>> report.lower <= 2**0.5 <= report.upper, report.reason.name
    (True, 'CONVERGED')
    """

    lower: float
    upper: float
    value: float
    reason: Reason
    steps: tuple[Step, ...]
    search: str
    objective: str
    residual: float = nan
    assumptions: tuple[str, ...] = ()
    rewrites: tuple[str, ...] = ()
    radius: float = inf
    _seconds: float = field(default=nan, compare=False)  # of the whole solve
    status: str = ""
    _harmless: tuple[str, ...] = field(default=(), compare=False)  # among the assumptions
    _cautions: tuple[str, ...] = field(default=(), compare=False)

    def plot(self, ax: Any = None) -> Any:
        """Plot theta with its tangents, and the bracket's width by step. Needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes or a pair of them, optional
            Given one, the width goes in an inset. Left out, a new figure is made.

        Returns
        -------
        The axes that were given, or the new pair.

        Examples
        --------
        >>> left, right = gcp.decomposed_newton(lambda t: (2 - t * t, -2 * t), t0=1).plot()
        """
        return plots.plot_report(self, ax)

    def __repr__(self) -> str:
        return text.summary(self)

    def _repr_html_(self) -> str:
        return html.report_table(self)
