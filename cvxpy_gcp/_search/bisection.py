"""Plain bisection: the baseline."""

from math import inf

from .bracket import Bracket
from .evidence import Evidence
from .rule import Progress, Rule


class Bisection(Rule):
    """Halves the interval, and learns from a solve only which side of the optimum it was on."""

    name = "bisection"

    def step(self, progress: Progress) -> tuple[float, str]:
        bracket = progress.bracket
        lower, upper = self.interval(bracket)
        if bracket.upper == inf and upper == bracket.ceiling < inf:
            return upper, "bisection"  # only a solve at the limit itself can prove infeasibility
        return self.divide(lower, upper, progress)

    def read(self, evidence: Evidence, bracket: Bracket) -> Evidence:
        level = evidence.level
        if level <= evidence.lower < inf and level < bracket.ceiling:
            keeps_point = bracket.best is None or evidence.upper <= level
            far = keeps_point and evidence.upper > self.hints.high
            return evidence._replace(lower=level, upper=evidence.upper if far else inf)
        if -inf < evidence.upper < level:
            return evidence._replace(lower=-inf, upper=level)
        return evidence
