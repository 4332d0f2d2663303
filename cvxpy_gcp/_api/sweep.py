"""Solves along a list of parameter values."""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, nan, sqrt
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._cvxpy.internals import parameter_value, restore, snapshot, without_values
from .._model.declare.checks import MissingValueError, check_belongs
from .._model.declare.membership import dense
from .._options import Options
from .._report import progress
from .._report.report import Report
from .method import leaves
from .state import state_of

_ONE_AT_A_TIME = threading.RLock()  # CVXPY's ids and Python's warning filters are not thread-safe


class Values(dict[Any, Any]):
    """Values by variable or parameter, or by its name."""

    def __missing__(self, name: Any) -> Any:
        for leaf, value in self.items():
            if isinstance(name, str) and leaf.name() == name:
                return value
        raise KeyError(name)


@dataclass(frozen=True)
class SweepPoint:
    """One solve of a sweep. If it failed, `value` is NaN and `error` says why."""

    index: int
    parameters: Any
    value: float
    status: str
    variables: Any
    report: Report | None
    error: str | None = None


def sweep(
    problem: cp.Problem,
    values: Mapping[cp.Parameter, Iterable[Any]],
    executor: Executor | None = None,
    **options: Any,
) -> list[SweepPoint]:
    """Solve for each of a list of parameter values, each time starting from the last solution.

    The problem and its parameters are left as they were. Ctrl-C ends the sweep with a warning, and
    the points that were finished are returned.

    Parameters
    ----------
    problem : cp.Problem
    values : dict
        For each parameter, its values. The lists are of one length, and advance together.
    executor : concurrent.futures.Executor, optional
        Gets contiguous chunks of the sweep, each compiled once.
    **options
        As for ``solve(method="decomposed")``.

    Returns
    -------
    list
        In order, points with `value`, `status`, `variables`, `report`, `parameters`, `index` and
        `error`. `variables` and `parameters` map the CVXPY objects, or their names, to values.

    Examples
    --------
    >>> x, cap = cp.Variable(nonneg=True), cp.Parameter()
    >>> problem = cp.Problem(cp.Maximize(x / (x + 1)), [x <= cap])
    >>> [(p.status, round(p.value, 4)) for p in gcp.sweep(problem, {cap: [3, 1, -1]})]
    [('optimal', 0.75), ('optimal', 0.5), ('infeasible', -inf)]
    """
    parsed = Options.parse({k: v for k, v in options.items() if k not in ("method", "solver_path")})
    parameters, rows = list(values), _rows(problem, values)
    twin = type(problem)(problem.objective, problem.constraints)
    check_grammar(twin, parameters, parsed)
    finished: list[SweepPoint] = []
    saved, bar = snapshot(leaves(problem)), progress.bar(total=len(rows), unit="point")

    def keep(point: SweepPoint) -> None:
        finished.append(point)
        bar.update()

    try:
        if executor is None:
            solve_rows(twin, parameters, list(enumerate(rows)), options, keep)
        else:
            _distribute(executor, pickle.dumps((twin, parameters)), rows, options, keep)
    except KeyboardInterrupt:
        message = f"The sweep was interrupted after {len(finished)} of {len(rows)} points."
        warnings.warn(message, UserWarning, stacklevel=2)
    finally:
        restore(saved)
        bar.close()
    return [
        replace(
            point,
            parameters=Values(zip(parameters, rows[point.index])),
            variables=Values(zip(problem.variables(), point.variables)),
        )
        for point in sorted(finished, key=lambda point: point.index)
    ]


def check_grammar(problem: cp.Problem, parameters: list[cp.Parameter], options: Options) -> None:
    """Raise at once if no values of the parameters can make the problem quasiconvex."""
    with without_values(parameters), suppress(MissingValueError):
        state_of(problem).choice(options)


def _rows(problem: cp.Problem, values: Mapping[cp.Parameter, Iterable[Any]]) -> list[Any]:
    """Check the values to sweep, and return them with one tuple for each point."""
    if not isinstance(values, Mapping) or not values:
        raise ValueError("Give the values to sweep as {parameter: values, ...}.")
    columns = []
    for parameter, given in values.items():
        check_belongs(parameter, problem)
        if not np.iterable(given):
            raise ValueError(f"The values of {parameter} must be a list, with one for each point.")
        columns.append(list(given))
        if any(np.shape(value) != parameter.shape for value in columns[-1]):
            raise ValueError(f"Each value of {parameter} must have its shape, {parameter.shape}.")
    if len(lengths := {len(column) for column in columns}) > 1:
        raise ValueError(f"The lists of values have lengths {sorted(lengths)}. Make them equal.")
    for parameter in problem.parameters():
        if not any(parameter is swept for swept in values) and parameter_value(parameter) is None:
            raise ValueError(f"The parameter {parameter} has no value. Set it, or sweep it too.")
    return list(zip(*columns))


def solve_rows(
    problem: cp.Problem,
    parameters: list[cp.Parameter],
    rows: list[tuple[int, Any]],
    options: dict[str, Any],
    keep: Callable[[SweepPoint], None],
) -> None:
    """Solve at each row of values, and pass each point, failed or not, to `keep`."""
    variables = problem.variables()
    for index, row in rows:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says it
            before = problem.solver_stats
            try:
                for parameter, value in zip(parameters, row):
                    _assign(parameter, value)
                value, error = problem.solve(**options | {"method": "decomposed"}), None
            except (cp.SolverError, cp.error.DQCPError, ValueError) as failure:
                value, error = nan, str(failure)
            status = cp.SOLVER_ERROR if error else problem.status
            found = [None if error else variable.value for variable in variables]
        report = None if problem.solver_stats is before else problem.solver_stats.extra_stats
        keep(SweepPoint(index, None, value, status, found, report, error))


def _assign(parameter: cp.Parameter, value: Any) -> None:
    if parameter.sparse_idx is None:
        parameter.value = np.array(value) if isinstance(value, list | tuple) else value
    else:
        entries = dense(value)[parameter.sparse_idx]
        parameter.value_sparse = sp.coo_array((entries, parameter.sparse_idx), parameter.shape)


def _solve_chunk(
    payload: bytes, rows: list[tuple[int, Any]], options: dict[str, Any]
) -> list[SweepPoint]:
    """Solve some rows on a worker's copy of the problem. At Ctrl-C, return those finished."""
    points: list[SweepPoint] = []
    try:
        problem, parameters = pickle.loads(payload)
        solve_rows(problem, parameters, rows, options, points.append)
    except KeyboardInterrupt:
        return points
    return points


def _distribute(
    executor: Executor,
    payload: bytes,
    rows: list[Any],
    options: dict[str, Any],
    keep: Callable[[SweepPoint], None],
) -> None:
    """Send the rows to the executor in contiguous chunks, and pass on their points."""
    # Chunks are long enough to repay their compilation, and many enough to share out evenly.
    numbered, size = list(enumerate(rows)), max(ceil(sqrt(2 * len(rows))), 1)
    pending: dict[Future[list[SweepPoint]], list[tuple[int, Any]]] = {}

    def collect() -> None:
        for future in as_completed(list(pending)):
            chunk = pending[future]
            points = _points_of(future, chunk)
            del pending[future]
            for point in points:
                keep(point)
            if len(points) < len(chunk):
                raise KeyboardInterrupt

    if isinstance(executor, ProcessPoolExecutor):
        _check_picklable(options)
    try:
        for start in range(0, len(rows), size):
            chunk = numbered[start : start + size]
            pending[executor.submit(_solve_chunk, payload, chunk, options)] = chunk
        collect()
    except KeyboardInterrupt:
        for future in [future for future in pending if not future.cancel()]:
            for point in future.result() if future.exception() is None else []:
                keep(point)
        raise
    finally:
        for future in pending:
            future.cancel()


def _check_picklable(options: dict[str, Any]) -> None:
    for name, value in options.items():
        try:
            pickle.dumps(value)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"{name}={value!r} cannot be sent to another process. Use a function that is "
                "defined at the top level of a module, or leave the executor out."
            ) from error


def _points_of(future: Future[list[SweepPoint]], chunk: list[tuple[int, Any]]) -> list[SweepPoint]:
    """Return a chunk's points, all failed if its worker died. A bad option is raised."""
    error = future.exception()
    if error is None or isinstance(error, TypeError | pickle.PicklingError | KeyboardInterrupt):
        return future.result()
    return [
        SweepPoint(index, None, nan, cp.SOLVER_ERROR, [], None, repr(error)) for index, _ in chunk
    ]
