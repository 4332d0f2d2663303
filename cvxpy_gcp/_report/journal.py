"""Follows a search: keeps its steps in the user's sense, prints them, and calls the callback."""

import time
from math import inf, isfinite, nan, ulp
from typing import Any

from .._options import Options
from .._search.bracket import Bracket
from .._search.evidence import Evidence
from . import progress, text
from .report import Report, Step
from .result import Radius, Result


class Journal:
    """An observer for the driver. `sign` is -1 for a maximization."""

    def __init__(self, options: Options, sign: int) -> None:
        self._options, self._sign = options, sign
        self.steps: list[Step] = []
        self._bar: Any = None

    def __call__(self, evidence: Evidence, kind: str, bracket: Bracket) -> bool:
        goal, level = bracket.goal, evidence.level
        slope = evidence.slope
        if goal.value is not float:
            nudge = 1e-6 * max(abs(level), 1e-3 * goal.unit)
            rate = (goal.value(level + nudge) - goal.value(level - nudge)) / (2 * nudge)
            slope = slope / rate if rate > 0 and isfinite(rate) and not goal.stepwise else nan
        bounds = self.bounds(goal.value(bracket.proved), self.upper_value(bracket))
        theta, seconds = float(evidence.theta), evidence.seconds
        user_level, slope = self._sign * goal.value(level) + 0.0, float(self._sign * slope)
        return self.add(
            Step(user_level, theta, slope, kind, *bounds, evidence.status, evidence.solver, seconds)
        )

    def add(self, step: Step) -> bool:
        """Record and show a step. Return whether the callback asks to stop."""
        self.steps.append(step)
        if self._options.verbose:
            if len(self.steps) == 1:
                text.show(text.header())
            text.show(text.row(len(self.steps), step))
        elif not self._options.is_side_solve:
            self._show_progress(step)
        return bool(self._options.callback and self._options.callback(step))

    @staticmethod
    def upper_value(bracket: Bracket) -> float:
        return bracket.goal.value(bracket.upper) if bracket.best else bracket.upper

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        """Convert bounds on sign * objective to bounds on the objective."""
        lower = 0.0 if lower == ulp(0) else lower  # "just above zero" would print as 5e-324
        lower, upper = float(min(lower, upper)), float(upper)
        return (lower, upper) if self._sign > 0 else (0.0 - upper, 0.0 - lower)

    def report(self, result: Result, objective: str, size: float = 0.0) -> Report:
        """Return the report of a result. `size` is that of the point's largest entry."""
        radius = min([result.radius.length, *(own.around(size) for own in result.side_radii)])
        radius = radius if result.lower > -inf else inf
        of_radius = (text.about_radius(radius),) if radius < inf else ()
        notes = [*result.assumptions, *of_radius]
        report = Report(
            *self.bounds(result.lower, result.upper),
            float(self._sign * result.value),
            result.reason,
            tuple(self.steps),
            result.search,
            objective,
            result.residual,
            tuple(dict.fromkeys(notes)),
            result.rewrites,
            radius,
            time.monotonic() - self._options.start,
            result.status,
            () if Radius(radius, size).is_short else of_radius,
            tuple(result.notes),
        )
        if self._options.verbose:
            text.show(report)
        return report

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show_progress(self, step: Step) -> None:
        if self._bar is None and time.monotonic() - self._options.start > progress.QUIET_SECONDS:
            self._bar = progress.bar(unit="solve", initial=len(self.steps) - 1, delay=0)
        if self._bar is not None:
            self._bar.set_postfix_str(f"[{step.lower:.7g}, {step.upper:.7g}]", refresh=False)
            self._bar.update()
