"""HiGHS, called directly. The simplex method starts from the basis of the last level."""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np

from .._linalg.blocks import is_of_kind
from .._linalg.entries import Entries
from .._linalg.geometry import ZeroCone
from .._linalg.types import Array
from .._verify import enclosing_box
from .program import Outcome, Program, Reply, Request
from .settings import flat_settings
from .threads import end_highs_threads, process

LONG = 50_000  # nonzeros, from which a solve may last long enough for Ctrl-C to matter
POLL = 0.1  # seconds: on Windows, a wait without a limit takes no signal
SMALLEST = 1e-12  # HiGHS drops an entry of this size
HARMLESS = 1e-7  # a change of a row that is within its tolerances
_FIXED = {"output_flag": False, "small_matrix_value": SMALLEST}
# Variables to a row. From here on presolving costs more than it saves, and beside a dense row the
# primal method is several times quicker.
WIDE = 20
PIVOTS = 3000  # in a wide program, take as long as the interior-point method, which then takes over
DENSE = 0.1  # of the rows: with r in so many, exact edge weights cost more than they save
_DUAL, _PRIMAL, _DEVEX, _OWN_CHOICE = 1, 4, 1, -1  # HiGHS's numbers for them
_PRICING = "simplex_dual_edge_weight_strategy"
_NO_LIMIT = {"simplex_iteration_limit": highspy.kHighsIInf}
_USUAL = {
    "solver": "choose",
    "simplex_strategy": _DUAL,
    "presolve": "choose",
    _PRICING: _OWN_CHOICE,
} | _NO_LIMIT
_INTERIOR = {"solver": "ipm"} | _NO_LIMIT  # its crossover leaves a basis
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
    """A program as HiGHS takes it: a row with one entry is a bound on its variable.

    If r is in one row alone, that row becomes the cost. It is dense as a rule, and would fill the
    basis; and a new level then leaves the last vertex feasible.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        entries = program.entries
        self._is_equation = is_of_kind(program.blocks, ZeroCone)
        self._of_cost = _multipliers_of_cost(program, self._is_equation)
        self.cost = program.cost - entries.pull(self._of_cost, program.width)
        self.has_r = not self._of_cost.any()
        if not self.has_r:
            self.cost[0], entries = 0.0, entries.where(self._of_cost[entries.rows] == 0)
        entries = Entries.of(entries.csr(program.shape))
        counts = np.bincount(entries.rows, minlength=len(program.offset))
        singles = entries.where(counts[entries.rows] == 1)
        self.low, self.high = self._bounds(singles, 1), self._bounds(singles, -1)
        self.is_general = counts != 1
        if np.any(self.low.ends > self.high.ends):  # as rows, they get a Farkas certificate
            self.low, self.high = (
                self._bounds(singles.where(singles.rows < 0), s) for s in (1, -1)
            )
            self.is_general[:] = True
        self.is_general &= self._of_cost == 0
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
            *self.shape[::-1], len(values), by_rows, minimize, 0.0, self.cost,
            self.low.ends, self.high.ends, least, most,
            starts, columns.astype(np.int32), values, kinds,
        )  # fmt: skip

    def primal(self, values: Array) -> Array:
        if not self.has_r:
            values[0] = self.cost @ values - self._of_cost @ self.program.offset
        return values

    def optimal_dual(self, of_rows: Array, primal: Array) -> Array:
        is_on_a_bound = (primal <= self.low.ends) | (primal >= self.high.ends)
        return self._dual(of_rows, self.cost, is_on_a_bound) + self._of_cost

    def farkas_dual(self, ray: Array) -> Array:
        return self._dual(ray, np.zeros(len(self.cost)), True)

    def _dual(self, of_rows: Array, cost: Array, is_on_a_bound: Array | bool) -> Array:
        """Return the dual of all rows. The reduced costs are computed anew, so that they cancel."""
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


def _multipliers_of_cost(program: Program, is_equation: Array) -> Array:
    """Return multipliers that are zero, but for an inequality that alone bounds r from below."""
    multipliers = np.zeros(len(is_equation))
    rows, _, slopes = program.entries.where(program.entries.columns == 0)
    if len(rows) == 1 and slopes[0] > 0 and not is_equation[rows[0]] and not len(program.integers):
        multipliers[rows] = program.cost[0] / slopes
    return multipliers


class Simplex:
    """The backend for HiGHS, which takes linear programs with or without integers."""

    name = "HIGHS"
    first_order = False

    def __init__(self, options: dict[str, Any], bases: Bases) -> None:
        self._options, self._bases, self._highs = options, bases, highspy.Highs()

    def solve(self, program: Program, request: Request) -> Reply:
        """Solve the program with HiGHS, from the last basis of the same shape if there is one."""
        highs, linear, has_integers = self._highs, _Linear(program), len(program.integers) > 0
        is_plain = not (has_integers or request.variant)
        basis = self._bases.get(linear.shape) if is_plain else None
        is_wide = is_plain and program.width > WIDE * linear.shape[0]
        self._configure(
            request, has_integers, _method(linear, is_wide and not self._options, basis is None)
        )
        if linear.pass_to(highs) == highspy.HighsStatus.kError:
            return Reply(Outcome.FAILED, "model error")
        if basis is not None:
            highs.setBasis(basis)
        _run(highs, is_long := has_integers or len(linear.general.rows) > LONG)
        if not self._options and highs.getModelStatus() == _STATUS.kIterationLimit:
            self._set(_INTERIOR)
            _run(highs, is_long)
        status, solution = highs.getModelStatus(), highs.getSolution()
        outcome, words = _OUTCOMES.get(status, Outcome.FAILED), highs.modelStatusToString(status)
        if has_integers:
            reply = _integer_reply(highs, outcome, words)
            if _dropped_worth(program) <= HARMLESS:
                return reply
            outcome = Outcome.STOPPED if reply.has_point else Outcome.FAILED  # its word is void
            return Reply(outcome, f"{words}, with data beyond its range", reply.primal)
        if outcome is Outcome.INFEASIBLE:
            _, has_ray, ray = highs.getDualRay()
            return Reply(outcome, words, dual=linear.farkas_dual(ray) if has_ray else None)
        if outcome is not Outcome.SOLVED:
            return Reply(outcome, words)
        self._bases[linear.shape] = highs.getBasis()
        primal = linear.primal(np.array(solution.col_value))
        return Reply(
            outcome, words, primal, linear.optimal_dual(np.array(solution.row_dual), primal)
        )

    def _configure(self, request: Request, has_integers: bool, method: dict[str, Any]) -> None:
        # The simplex method's clock runs on from one solve to the next. A tree's starts anew.
        seconds = request.seconds + (0 if has_integers else self._highs.getRunTime())
        settings = flat_settings(self.name, request.accuracy, seconds, self._options)
        settings = _FIXED | method | settings
        if settings.pop("verbose", False):
            settings["output_flag"] = True
        if "threads" in settings:  # HiGHS refuses another number while its threads run
            highspy.Highs.resetGlobalScheduler(True)
        self._set(settings)

    def _set(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(
                    f"{name}={value!r} is neither an option of method='decomposed' nor a valid "
                    "HiGHS setting. Check its spelling and type."
                )


def _method(linear: _Linear, is_wide: bool, is_cold: bool) -> dict[str, Any]:
    """Return HiGHS's settings. A wide program gets few pivots, as each looks at every variable."""
    if not is_wide:
        is_r_dense = np.count_nonzero(linear.general.columns == 0) > DENSE * linear.shape[0]
        return _USUAL | {_PRICING: _DEVEX} if is_r_dense else _USUAL
    width = linear.shape[1]
    has_dense_row = 2 * np.bincount(linear.general.rows, minlength=1).max() > width
    if is_cold and has_dense_row and width > LONG:
        return _USUAL | _INTERIOR | {"presolve": "off"}
    strategy = _PRIMAL if linear.has_r else _DUAL
    return _USUAL | {
        "simplex_strategy": strategy,
        "presolve": "off",
        "simplex_iteration_limit": PIVOTS,
    }


def _run(highs: Any, is_long: bool) -> None:
    """Run HiGHS. A long solve gets its own thread, so that this one can take a signal.

    A callback would take the signal too, but HiGHS swallows what a callback raises.
    """
    process.has_run_highs = True
    if not is_long:
        highs.run()
        return
    stop, done = threading.Event(), threading.Event()

    def run() -> None:
        try:
            highs.run()
        finally:
            end_highs_threads()
            done.set()

    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    for hook in hooks:
        hook.subscribe(lambda event: event.interrupt(stop.is_set()))
    threading.Thread(target=run, daemon=True).start()
    try:
        while not done.wait(POLL):
            pass
    finally:
        stop.set()
        done.wait()
        for hook in hooks:
            hook.clear()


def _dropped_worth(program: Program) -> float:
    """Return the most by which the entries that HiGHS takes for zero can change a row."""
    tiny = program.entries.where(np.abs(program.entries.values) <= SMALLEST)
    if not tiny.values.any():
        return 0.0
    (filled,) = np.nonzero(program.offset)
    constants = Entries(filled, np.full(len(filled), program.width), program.offset[filled])
    low, high = enclosing_box(
        Entries.join([program.entries, constants]), program.blocks, program.width + 1
    )
    return float(
        tiny.where(tiny.values != 0).terms(np.maximum(-low, high), len(program.offset)).max()
    )


def _integer_reply(highs: Any, outcome: Outcome, words: str) -> Reply:
    info = highs.getInfo()
    has_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if not has_point or outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return Reply(Outcome.FAILED if outcome is Outcome.SOLVED else outcome, words)
    outcome = outcome if outcome is Outcome.SOLVED else Outcome.STOPPED
    return Reply(outcome, words, np.array(highs.getSolution().col_value), claim=info.mip_dual_bound)
