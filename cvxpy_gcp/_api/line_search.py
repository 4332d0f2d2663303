"""Optimizes over one scalar, with a convex or quasiconvex solve at each of its values."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, isfinite, isnan
from typing import Any

import cvxpy as cp
import numpy as np

from .._cvxpy.internals import restore, snapshot
from .._cvxpy.trees import is_discrete
from .._model.declare.checks import check_belongs
from .._model.declare.statement import sign_of
from .._options import Options
from .._report import plots, progress
from .._search.goal import Goal
from .._search.scalar import Sample, next_argument
from .fix import fix
from .method import leaves
from .sensitivity import sensitivity
from .sweep import SweepPoint, Values, check_grammar, solve_rows

MAX_POINTS = 80  # the finest grid, and bisection from there to the resolution, take fewer


@dataclass(frozen=True, repr=False)
class LineSearch:
    """The best point that a line search found.

    It claims no bound: the optimum is global only if the value is unimodal in the scalar.

    Attributes
    ----------
    value : float
        The best value; infinite if no value of the scalar was feasible.
    argument : float or None
        The scalar's value there.
    points : list
        All solves in the order of the scalar, as `sweep` returns them.
    """

    value: float
    argument: float | None
    points: list[SweepPoint]
    _scalar: Any

    def plot(self, ax: Any = None) -> Any:
        """Plot the value against the scalar, and return the axes. Needs the `plot` extra."""
        table = [(point.parameters[self._scalar], point.value) for point in self.points]
        return plots.plot_line_search(table, self.argument, self._scalar.name(), ax)

    def __repr__(self) -> str:
        name, count = self._scalar.name(), len(self.points)
        if self.argument is None:
            return f"None of the {count} values of {name} that were tried is feasible."
        return (
            f"The best of {count} solves has the value {self.value:.7g}, at {name} = "
            f"{self.argument:.7g}.\n"
            f"It is the global optimum only if the value is unimodal in {name}."
        )


def line_search(
    problem: cp.Problem, scalar: cp.Variable | cp.Parameter, low: float, high: float, **options: Any
) -> LineSearch:
    """Optimize over one scalar between `low` and `high`, solving the problem at each value tried.

    It scans a coarse grid, and narrows the interval around the best value with the help of
    `sensitivity`. Infeasible stretches and kinks are allowed. It claims no bound: the optimum is
    global only if the value is unimodal in the scalar.

    Parameters
    ----------
    problem : cp.Problem
        Convex or quasiconvex once the scalar is fixed. It is compiled once.
    scalar : cp.Variable or cp.Parameter
    low, high : float
    **options
        For each solve, as for `solve`.

    Returns
    -------
    An object with `value`, `argument`, `points` and `plot()`. The variables and the scalar hold
    the best point. If no value is feasible it warns, and `argument` is None.

    Examples
    --------
    >>> x, k = cp.Variable(), cp.Variable(name="k")
    >>> problem = cp.Problem(cp.Minimize(x + k), [k * x >= 4])
    >>> found = gcp.line_search(problem, k, 0.5, 10)
    >>> round(found.value, 4), round(found.argument, 2)
    (4.0, 2.0)
    """
    parsed = Options.parse({k: v for k, v in options.items() if k not in ("method", "solver_path")})
    twin, parameter = _with_parameter(problem, scalar, low, high)
    saved, points = snapshot([*leaves(problem), scalar]), list[SweepPoint]()
    try:
        check_grammar(twin, [parameter], parsed)
        for point in _searched(twin, parameter, (low, high), parsed.eps, options):
            variables = Values(
                [*zip(twin.variables(), point.variables), (scalar, point.parameters)]
            )
            points.append(
                replace(point, parameters=Values({scalar: point.parameters}), variables=variables)
            )
    except KeyboardInterrupt:
        warnings.warn(f"The line search was interrupted after {len(points)} points.", stacklevel=2)
    finally:
        restore(saved)
    points.sort(key=lambda point: point.parameters[scalar])
    points = [replace(point, index=index) for index, point in enumerate(points)]
    sign = sign_of(problem)
    best = min(
        (p for p in points if sign * p.value < inf), key=lambda p: sign * p.value, default=None
    )
    if best is None:
        reason = next((f" One solve said: {p.error}" for p in points if p.error), "")
        message = f"No feasible value of {scalar} was found from {low} to {high}. Widen the range."
        warnings.warn(message + reason, stacklevel=2)
        return LineSearch(sign * inf, None, points, scalar)
    for leaf, value in best.variables.items():
        leaf.save_value(np.full(scalar.shape, value) if leaf is scalar else value)
    return LineSearch(best.value, best.parameters[scalar], points, scalar)


def _with_parameter(
    problem: cp.Problem, scalar: Any, low: float, high: float
) -> tuple[cp.Problem, cp.Parameter]:
    """Return a copy of the problem, and the parameter that stands for the scalar in it."""
    if not (
        isinstance(scalar, cp.Variable | cp.Parameter) and scalar.size == 1 and scalar.is_real()
    ):
        raise ValueError(f"{scalar} is no real scalar. Pass a cp.Variable() or a cp.Parameter().")
    if is_discrete(scalar):
        raise ValueError(f"{scalar} is an integer. Try each value, with gcp.fix and gcp.sweep.")
    if not (isfinite(low) and isfinite(high) and low < high):
        raise ValueError(f"low={low} and high={high} must be finite, and low must be the smaller.")
    if isinstance(scalar, cp.Parameter):
        check_belongs(scalar, problem)
        return type(problem)(problem.objective, problem.constraints), scalar
    for end in (low, high):  # `fix` refuses an end that breaks the variable's attributes
        fix(cp.Problem(cp.Minimize(scalar)), {scalar: np.full(scalar.shape, end)})
    parameter = cp.Parameter(scalar.shape, scalar.name(), nonneg=low >= 0, nonpos=high <= 0)
    return fix(problem, {scalar: parameter}), parameter


def _searched(
    problem: cp.Problem,
    parameter: cp.Parameter,
    ends: tuple[float, float],
    eps: float | None,
    options: dict[str, Any],
) -> Iterator[SweepPoint]:
    """Yield each solve, with the scalar's value in place of `parameters`."""
    sign, samples = sign_of(problem), list[Sample]()
    with progress.bar(unit="point") as bar:
        while len(samples) < MAX_POINTS:
            if (argument := next_argument(samples, *ends, Goal(eps))) is None:
                return
            found: list[SweepPoint] = []
            row = (np.full(parameter.shape, argument),)
            solve_rows(problem, [parameter], [(0, row)], options, found.append)
            slope = None
            with suppress(ValueError):  # there is no derivative
                slope = sign * float(np.sum(sensitivity(problem, parameter)))
            value = sign * found[0].value
            samples.append(Sample(argument, inf if isnan(value) else value, slope))
            bar.update()
            yield replace(found[0], parameters=argument)
