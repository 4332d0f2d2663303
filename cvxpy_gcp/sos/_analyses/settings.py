"""The options of an analysis, for each of its solves."""

import inspect
import time
import warnings
from collections.abc import Callable
from dataclasses import fields
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import cvxpy as cp

from ..._options import Options
from ..._report.report import Report
from ..._search.evidence import Reason
from ..._solvers.solvers import LAST_MOMENT

_OF_THE_LEVEL = ("low", "high", "t0", "target", "algorithm", "b_in_cone")
_STOPS = (Reason.CALLBACK, Reason.TIME_LIMIT)


class Settings:
    """Runs the solves of one analysis with its options. `time_limit` is for them all."""

    def __init__(self, options: dict[str, Any], analysis: Callable[..., Any]) -> None:
        known = [*inspect.signature(analysis).parameters, *(f.name for f in fields(Options))]
        parsed = Options.parse(options)
        for name in set(parsed.solver_opts) & set(options):
            meant = get_close_matches(name, known, 1, 0.8)
            if meant and not meant[0].startswith("max_iter"):  # solvers have such names too
                raise TypeError(
                    f"{analysis.__name__} has no option {name}. Did you mean {meant[0]}?"
                )
        self._options, self._deadline = options, parsed.deadline
        self.is_stopped = False  # by the callback or the clock
        self.warnings: list[warnings.WarningMessage] = []  # of the last solve

    def solve(self, problem: cp.Problem, is_level: bool = False, **own: Any) -> Report | None:
        """Solve, and return the report if there is a point. Only searches for a level get hints."""
        options = {k: v for k, v in self._options.items() if is_level or k not in _OF_THE_LEVEL}
        options.pop("accept_unverified", None)  # an analysis claims only what is verified
        options["time_limit"] = max(self._deadline - time.monotonic(), LAST_MOMENT)
        before = problem.solver_stats
        with warnings.catch_warnings(record=True) as self.warnings:
            warnings.simplefilter("always")
            try:
                problem.solve(method="decomposed", **(own | options if is_level else options | own))
            except cp.SolverError:
                if problem.solver_stats is before:  # it never began
                    raise
        report = problem.solver_stats.extra_stats
        self.is_stopped |= report.reason in _STOPS
        return report if problem.status in cp.settings.SOLUTION_PRESENT else None


def even(degree: Any, name: str) -> int:
    if not (isinstance(degree, Integral) and int(degree) >= 2 and degree % 2 == 0):
        raise ValueError(f"{name}={degree!r} must be an even number, 2 or more.")
    return int(degree)
