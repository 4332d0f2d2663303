"""HiGHS, called directly. The simplex method starts from the basis of the last level."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from .._base.types import Array
from .._data.blocks import is_of_kind
from .._data.entries import Entries
from .._data.geometry import Origin
from .program import Outcome, Program, Reply, Request
from .settings import flat_settings

LONG = 50_000  # nonzeros, from which a solve may last long enough for Ctrl-C to matter
_FIXED = {"output_flag": False, "small_matrix_value": 1e-12}
WIDE = 20  # variables to a row, from which the primal method is several times quicker
_DUAL, _PRIMAL = {"simplex_strategy": 1}, {"simplex_strategy": 4}
_STATUS = highspy.HighsModelStatus
_OUTCOMES = {
    _STATUS.kOptimal: Outcome.SOLVED,
    _STATUS.kInfeasible: Outcome.INFEASIBLE,
    _STATUS.kUnbounded: Outcome.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Outcome.UNBOUNDED,  # a floor on r tells them apart
}

Bases = dict[tuple[int, int], Any]  # the last optimal one, for each shape of program


class _Bounds(NamedTuple):
    """The tightest bounds on one side of the variables, and the rows that state them."""

    ends: Array
    rows: Array  # -1 where there is none
    slopes: Array


class _Linear:
    """A program as HiGHS takes it: a row with one entry is a bound on its variable."""

    def __init__(self, program: Program) -> None:
        self.program = program
        entries = Entries.of(program.entries.csr(program.shape))
        counts = np.bincount(entries.rows, minlength=len(program.offset))
        self._is_equation = is_of_kind(program.blocks, Origin)
        singles = entries.where(counts[entries.rows] == 1)
        self.low, self.high = self._bounds(singles, 1), self._bounds(singles, -1)
        self.is_general = counts != 1
        if np.any(self.low.ends > self.high.ends):  # as rows, they get a Farkas certificate
            self.low, self.high = (
                self._bounds(singles.where(singles.rows < 0), s) for s in (1, -1)
            )
            self.is_general[:] = True
        self.general = entries.where(self.is_general[entries.rows])
        self.shape = int(self.is_general.sum()), program.width

    def pass_to(self, highs: Any) -> Any:
        program, (rows, columns, values) = self.program, self.general
        starts = np.searchsorted(rows, np.flatnonzero(self.is_general)).astype(np.int32)
        least = -program.offset[self.is_general]
        most = np.where(self._is_equation[self.is_general], least, np.inf)
        kinds = np.zeros(program.width, np.int32)
        kinds[program.integers] = highspy.HighsVarType.kInteger
        by_rows, minimize = highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize
        return highs.passModel(
            *self.shape[::-1], len(values), by_rows, minimize, 0.0, program.cost,
            self.low.ends, self.high.ends, least, most,
            starts, columns.astype(np.int32), values, kinds,
        )  # fmt: skip

    def dual(self, of_rows: Array, cost: Array, is_on_a_bound: Array | bool) -> Array:
        """Of all the program's rows. The reduced costs are computed anew, so that they cancel."""
        dual = np.zeros(len(self.is_general))
        dual[self.is_general] = of_rows
        dual = np.where(self._is_equation, dual, np.maximum(dual, 0))
        reduced = cost - self.general.pull(dual, len(cost))
        for side, (_, rows, slopes) in ((1, self.low), (-1, self.high)):
            is_paid = is_on_a_bound & (side * reduced > 0) & (rows >= 0)
            dual[rows[is_paid]] = reduced[is_paid] / slopes[is_paid]
        return dual

    def _bounds(self, singles: Entries, side: int) -> _Bounds:
        width = self.program.width
        rows, columns, slopes = singles.where(
            self._is_equation[singles.rows] | (side * singles.values > 0)
        )
        ends = -self.program.offset[rows] / slopes
        tightest_last = np.argsort(side * ends, kind="stable")
        found = _Bounds(np.full(width, -side * np.inf), np.full(width, -1), np.ones(width))
        for by_variable, by_row in zip(found, (ends, rows, slopes)):
            by_variable[columns[tightest_last]] = by_row[tightest_last]
        return found


class Simplex:
    """For linear programs, with or without integers."""

    name = "HIGHS"
    first_order = False

    def __init__(self, options: dict[str, Any], bases: Bases) -> None:
        self._options, self._bases, self._highs = options, bases, highspy.Highs()

    def solve(self, program: Program, request: Request) -> Reply:
        highs, linear, has_integers = self._highs, _Linear(program), len(program.integers) > 0
        is_wide = program.width > WIDE * linear.shape[0] and not has_integers
        self._configure(request, _PRIMAL if is_wide and not request.variant else _DUAL)
        if linear.pass_to(highs) == highspy.HighsStatus.kError:
            return Reply(Outcome.FAILED, "model error")
        if not (has_integers or request.variant) and linear.shape in self._bases:
            highs.setBasis(self._bases[linear.shape])
        _run(highs, is_long=has_integers or len(linear.general.rows) > LONG)
        status, solution = highs.getModelStatus(), highs.getSolution()
        outcome, words = _OUTCOMES.get(status, Outcome.FAILED), highs.modelStatusToString(status)
        if has_integers:
            return _integer_reply(highs, outcome, words)
        if outcome is Outcome.INFEASIBLE:
            _, has_ray, ray = highs.getDualRay()
            return Reply(
                outcome, words, dual=linear.dual(ray, 0 * program.cost, True) if has_ray else None
            )
        if outcome is not Outcome.SOLVED:
            return Reply(outcome, words)
        self._bases[linear.shape] = highs.getBasis()
        primal = np.array(solution.col_value)
        is_on_a_bound = (primal <= linear.low.ends) | (primal >= linear.high.ends)
        return Reply(
            outcome,
            words,
            primal,
            linear.dual(np.array(solution.row_dual), program.cost, is_on_a_bound),
        )

    def _configure(self, request: Request, method: dict[str, int]) -> None:
        # HiGHS's clock runs on from one solve to the next.
        seconds = request.seconds + self._highs.getRunTime()
        settings = flat_settings(self.name, request.accuracy, seconds, self._options)
        settings = _FIXED | method | settings
        if settings.pop("verbose", False):
            settings["output_flag"] = True
        for name, value in settings.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(
                    f"{name}={value!r} is neither an option of method='decomposed' nor a valid "
                    "HiGHS setting. Check its spelling and type."
                )


def _run(highs: Any, is_long: bool) -> None:
    """Python sees Ctrl-C only while its own code runs, as it does in a callback."""
    if not is_long:
        highs.run()
        return
    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    for hook in hooks:
        hook.subscribe(lambda event: None)
    try:
        highs.run()
    finally:
        for hook in hooks:
            hook.clear()


def _integer_reply(highs: Any, outcome: Outcome, words: str) -> Reply:
    info = highs.getInfo()
    has_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if not has_point or outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return Reply(Outcome.FAILED if outcome is Outcome.SOLVED else outcome, words)
    outcome = outcome if outcome is Outcome.SOLVED else Outcome.STOPPED
    return Reply(outcome, words, np.array(highs.getSolution().col_value), claim=info.mip_dual_bound)
