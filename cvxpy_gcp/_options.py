"""The options of a solve, checked once."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from math import inf, isnan
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.solver import Solver

from ._report.report import Step
from ._search.auto import Auto
from ._search.bisection import Bisection
from ._search.driver import Limits
from ._search.goal import Goal
from ._search.paper import Paper
from ._search.rule import Hints, Rule
from ._solvers.qics_backend import QICS
from ._solvers.settings import chosen_gaps

RULES: dict[str, Callable[[Hints, "Options"], Rule]] = {
    "auto": lambda hints, options: Auto(hints),
    "paper": lambda hints, options: Paper(hints, options.theta_tol, options.max_slope),
    "bisection": lambda hints, options: Bisection(hints),
}

_COMPILE_OPTIONS = ("enforce_dpp", "ignore_dpp", "canon_backend")
_NOT_GIVEN = ("compile_opts", "start", "is_side_solve")  # fields that are no options
_UNSUPPORTED = ("gp", "nlp", "requires_grad")


@dataclass(frozen=True)
class Options:
    """The checked options of one solve. Levels are values of the objective, in the user's sense."""

    solver: Any = None
    warm_start: bool = True
    verbose: bool = False
    low: float | None = None
    high: float | None = None
    eps: float | None = None
    max_iters: int = 100
    max_iters_interval_search: int = 100
    t0: float | None = None
    algorithm: str = "auto"
    theta_tol: float = 1e-6
    max_slope: float = inf
    target: float | None = None
    callback: Callable[[Step], Any] | None = None
    time_limit: float = inf
    b_in_cone: bool | None = None
    accept_unverified: bool = False
    is_side_solve: bool = False
    start: float = field(default_factory=time.monotonic)
    solver_opts: dict[str, Any] = field(default_factory=dict)
    compile_opts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "Options":
        """Check the options. Unknown names go to the solver, and None means the default."""
        given = {name: value for name, value in given.items() if name not in ("qcp", "bibtex")}
        for name in _UNSUPPORTED:
            if given.pop(name, False):
                raise ValueError(
                    f"{name}=True does not go with method='decomposed'. Leave one out."
                )
        compile_opts = {
            name: value for name in _COMPILE_OPTIONS if (value := given.pop(name, None))
        }
        if "solver_verbose" in given:
            solver_verbose = {"verbose": given.pop("solver_verbose")}
        else:
            solver_verbose = {}
        names = [item.name for item in fields(cls) if item.name not in _NOT_GIVEN]
        ours = {name: value for name in names if (value := given.pop(name, None)) is not None}
        ours = {name: _CHECKS.get(name, _as_given)(name, value) for name, value in ours.items()}
        ours["solver_opts"] = given | solver_verbose | ours.get("solver_opts", {})
        options = cls(**ours, compile_opts=compile_opts)
        if options.low is not None and options.high is not None and options.low > options.high:
            raise ValueError(
                f"low={options.low} is above high={options.high}. Swap them: both are values of "
                "the objective, also when it is maximized."
            )
        return options

    @property
    def deadline(self) -> float:
        return self.start + self.time_limit

    def for_side_solve(self) -> "Options":
        """Return options with the same solver and deadline, but nothing that steers a search."""
        kept = ("solver", "solver_opts", "compile_opts", "time_limit", "start")
        return Options(**{name: getattr(self, name) for name in kept}, is_side_solve=True)

    def limits(self, sign: int) -> Limits:
        target = -inf if self.target is None else sign * self.target
        counts = self.max_iters, self.max_iters_interval_search
        return Limits(*counts, target, self.deadline, *chosen_gaps(self.solver_opts))

    def rule(self, goal: Goal, sign: int, first: float | None = None) -> Rule:
        """Return the step rule. `first` is a first level, which overrides the user's."""

        def level(value: float | None) -> float | None:
            found = inf if value is None else goal.level(sign * value)
            return found if abs(found) < inf else None

        low, high = (level(value) for value in (self.low, self.high)[::sign])
        t0 = level(self.t0) if first is None else first
        hints = Hints(t0, -inf if low is None else low, inf if high is None else high)
        return RULES[self.algorithm](hints, self)


def _as_given(name: str, value: Any) -> Any:
    return value


def _number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name}={value!r} is not a number. Give a float, or leave it out.")
    if isnan(value):
        raise ValueError(f"{name} is NaN. Give a number, or leave it out.")
    return float(value)


def _finite(name: str, value: Any) -> float:
    if abs(number := _number(name, value)) == inf:
        raise ValueError(f"{name} is infinite. Give a finite number, or leave it out.")
    return number


def _positive(name: str, value: Any) -> float:
    if (number := _number(name, value)) <= 0:
        raise ValueError(f"{name}={value!r} must be positive.")
    return number


def _count(name: str, value: Any) -> int:
    if not (isinstance(value, Integral) or _number(name, value).is_integer()) or value < 1:
        raise ValueError(f"{name}={value!r} must be a positive whole number.")
    return int(value)


def _algorithm(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in RULES:
        raise ValueError(f"{name}={value!r} is unknown. Choose from {', '.join(map(repr, RULES))}.")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} is neither True nor False. Give one, or leave it out.")
    return bool(value)


def _callback(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name}={value!r} is not callable. Give a function of one Step.")
    return value


def _dictionary(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise TypeError(f"{name}={value!r} is not a dict of the conic solver's options.")
    return dict(value)


def _solver(name: str, value: Any) -> Any:
    if isinstance(value, Solver):
        return value
    known = str(value).upper()
    if known not in (cp.CLARABEL, cp.SCS, QICS) and known not in cp.installed_solvers():
        raise cp.SolverError(
            f"The solver {value} is not installed. Choose from {', '.join(cp.installed_solvers())}."
        )
    return known


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("low", "high", "target"), _number),
    **dict.fromkeys(("theta_tol", "max_slope", "time_limit"), _positive),
    **dict.fromkeys(("max_iters", "max_iters_interval_search"), _count),
    "eps": lambda name, value: _finite(name, _positive(name, value)),
    "t0": _finite,
    "algorithm": _algorithm,
    "callback": _callback,
    **dict.fromkeys(("b_in_cone", "accept_unverified"), _flag),
    "solver": _solver,
    "solver_opts": _dictionary,
}
