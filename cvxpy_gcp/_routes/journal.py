"""Follows a search: keeps its steps in the user's sense, prints them, and calls the callback."""

from math import isfinite, nan, ulp

from .._display import text
from .._search.bracket import Bracket
from .._search.evidence import Evidence, Reason
from .._solution.report import Report, Step
from .options import Options


class Journal:
    """An observer for the driver. `sign` is -1 for a maximization."""

    def __init__(self, options: Options, sign: int) -> None:
        self._options, self._sign = options, sign
        self.steps: list[Step] = []

    def __call__(self, evidence: Evidence, kind: str, bracket: Bracket) -> bool:
        goal, level = bracket.goal, evidence.level
        slope = evidence.slope
        if goal.value is not float:
            nudge = 1e-6 * max(abs(level), 1e-3 * goal.unit)
            rate = (goal.value(level + nudge) - goal.value(level - nudge)) / (2 * nudge)
            slope = slope / rate if rate > 0 and isfinite(rate) and not goal.stepwise else nan
        bounds = self.bounds(goal.value(bracket.lower), self.upper_value(bracket))
        theta, seconds = float(evidence.theta), evidence.seconds
        user_level, slope = self._sign * goal.value(level) + 0.0, float(self._sign * slope)
        return self.add(
            Step(user_level, theta, slope, kind, *bounds, evidence.status, evidence.solver, seconds)
        )

    def add(self, step: Step) -> bool:
        """Returns True if the callback asks to stop."""
        self.steps.append(step)
        if self._options.verbose:
            if len(self.steps) == 1:
                print(text.header())
            print(text.row(len(self.steps), step), flush=True)
        return bool(self._options.callback and self._options.callback(step))

    @staticmethod
    def upper_value(bracket: Bracket) -> float:
        return bracket.goal.value(bracket.upper) if bracket.best else bracket.upper

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        """Bounds on sign * objective, as bounds on the objective."""
        lower = 0.0 if lower == ulp(0) else lower  # "just above zero" would print as 5e-324
        lower, upper = float(min(lower, upper)), float(upper)
        return (lower, upper) if self._sign > 0 else (0.0 - upper, 0.0 - lower)

    def report(
        self, lower: float, upper: float, value: float, reason: Reason, search: str, objective: str
    ) -> Report:
        """The final report, from bounds on sign * objective and its value."""
        steps, value = tuple(self.steps), float(self._sign * value)
        report = Report(*self.bounds(lower, upper), value, reason, steps, search, objective)
        if self._options.verbose:
            print(report)
        return report
