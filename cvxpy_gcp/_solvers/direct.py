"""Clarabel and SCS, called directly: a step costs no CVXPY overhead."""

from math import inf
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
import scs

from .._linalg.blocks import Block
from .._linalg.entries import Entries
from .._linalg.geometry import (
    ExponentialCone,
    Lorentz,
    NonnegativeCone,
    PowerCone,
    PSDCone,
    ZeroCone,
)
from .._linalg.types import Array
from .program import Outcome, Program, Reply, Request, is_slight
from .threads import process
from .watch import Watch

ROUGH = 1e-9  # a point with a larger residual seldom meets its equations
MANY_EQUATIONS = 500  # from here on, that happens without the solver saying so
SPARSE_ROW = 50  # entries
HUGE_NORM = 100_000  # entries, with which an unrefined solve stalls at six digits
ONE_THREAD = 1000  # rows, below which threads cost more than they gain
# Of the accuracy that was asked for.
_SHORT = ("AlmostSolved", "InsufficientProgress", "NumericalError", "Stalled")
_OF_CVXPY = ("use_quad_obj", "accept_unknown")  # they steer CVXPY's own interface, and no solver
# Refinement takes a third of the time, and is seldom needed.
_QUICK = {"iterative_refinement_enable": False}
_REFINE_ONCE = {"iterative_refinement_max_iter": 1}
# No one setting is the most accurate on every problem, so the search goes through these in turn.
_REFINE = {
    "iterative_refinement_abstol": 1e-15,
    "iterative_refinement_reltol": 1e-15,
    "iterative_refinement_stop_ratio": 2.0,
    "chordal_decomposition_enable": False,
}
_CLARABEL_VARIANTS: tuple[dict[str, Any], ...] = (
    {},
    _REFINE | {"static_regularization_constant": 1e-10},
    _REFINE | {"equilibrate_enable": False},
    _REFINE | {"max_step_fraction": 0.8, "max_iter": 400},
)


class Clarabel:
    """The default solver."""

    name = "CLARABEL"
    first_order = False
    _OUTCOMES = (
        (("Solved", "AlmostSolved", "Stalled"), Outcome.SOLVED),
        (("InsufficientProgress", "MaxTime"), Outcome.STOPPED),
        (("PrimalInfeasible", "AlmostPrimalInfeasible"), Outcome.INFEASIBLE),
        (("DualInfeasible", "AlmostDualInfeasible"), Outcome.UNBOUNDED),
    )

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = {k: v for k, v in options.items() if k not in _OF_CVXPY}
        self._is_rough = False  # a solve without refinement fell short

    def solve(self, program: Program, request: Request) -> Reply:
        """Solve the program. A Rust panic counts as a failed solve."""
        equations = sum(block.number for block in program.blocks if block.geometry == ZeroCone())
        self._is_rough |= equations >= MANY_EQUATIONS or _has_sparse_norm(program)
        request = request._replace(variant=max(request.variant, self._is_rough))
        settings = self._settings(request, program)
        cones = [cone for block in program.blocks for cone in _clarabel_cones(block)]
        quadratic = _viewed(Entries.join([]), (program.width, program.width))
        matrix = _viewed(program.entries._replace(values=-program.entries.values), program.shape)
        data = quadratic, program.cost.data, matrix, program.offset.data
        watch = Watch(request.accuracy if not (request.variant or self._options) else 0.0)
        try:
            solver = clarabel.DefaultSolver(*data, cones, settings)
            if not is_slight(program.blocks, len(program.entries.rows)):
                solver.set_termination_callback(watch.callback())
            solution = solver.solve()
        except BaseException as error:  # a Rust panic is not an Exception
            if "settings" in str(error).lower() and self._options:
                raise ValueError(f"Clarabel refuses the options {self._options}: {error}") from None
            if type(error).__name__ != "PanicException" and _comes_from_python(error):
                raise  # from a signal's handler
            return Reply(Outcome.FAILED, type(error).__name__)
        watch.raise_if_interrupted()
        status = str(solution.status).replace("CallbackTerminated", "Stalled")
        self._is_rough |= status in _SHORT and not solution.r_prim <= ROUGH and equations > 1
        outcome = next((kind for names, kind in self._OUTCOMES if status in names), Outcome.FAILED)
        return Reply(outcome, status, np.array(solution.x), np.array(solution.z))

    def _settings(self, request: Request, program: Program) -> Any:
        """Return Clarabel's settings for the request, with the user's options on top."""
        accuracy, variant, seconds = request.accuracy, request.variant, request.seconds
        chosen: dict[str, Any] = {"verbose": False, "tol_infeas_rel": 1e-10, "time_limit": seconds}
        is_small = len(program.offset) < ONE_THREAD
        chosen["max_threads"] = 1 if is_small or process.is_forked else 0  # 0 lets Clarabel choose
        chosen |= dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        if variant:
            chosen |= _CLARABEL_VARIANTS[(variant - 1) % len(_CLARABEL_VARIANTS)]
        else:
            is_huge = _has_norm(program) and len(program.entries.rows) > HUGE_NORM
            chosen |= _REFINE_ONCE if is_huge else _QUICK
        settings = clarabel.DefaultSettings()
        for name, value in (chosen | self._options).items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, OverflowError) as error:
                raise TypeError(
                    f"{name}={value!r} is neither an option of method='decomposed' nor a valid "
                    "Clarabel setting. Check its spelling and type, or name the solver it is for."
                ) from error
        return settings


def _comes_from_python(error: BaseException) -> bool:
    """Whether it is an interrupt, or was raised by Python code that ran during the call."""
    has_deeper_frame = error.__traceback__ is not None and error.__traceback__.tb_next is not None
    return has_deeper_frame or not isinstance(error, Exception)


def _has_sparse_norm(program: Program) -> bool:
    """Whether the program has a norm of sparse rows, on which Clarabel's factors lose digits."""
    return _has_norm(program) and len(program.entries.rows) < SPARSE_ROW * len(program.offset)


def _has_norm(program: Program) -> bool:
    return any(isinstance(block.geometry, Lorentz) for block in program.blocks)


def _viewed(entries: Entries, shape: tuple[int, int]) -> SimpleNamespace:
    """Return the attributes that Clarabel reads of a SciPy matrix. Views are faster to read."""
    data, indices, indptr = (part.data for part in entries.transposed().compressed(shape[1]))
    return SimpleNamespace(
        data=data, indices=indices, indptr=indptr, shape=shape, has_canonical_format=False
    )


def _clarabel_cones(block: Block) -> list[Any]:
    match block.geometry:
        case ZeroCone():
            return [clarabel.ZeroConeT(block.number)]
        case NonnegativeCone():
            return [clarabel.NonnegativeConeT(block.number)]
        case Lorentz(dim):
            return [clarabel.SecondOrderConeT(dim)] * block.number
        case PSDCone(order=order):
            return [clarabel.PSDTriangleConeT(order)] * block.number
        case PowerCone(alpha=alpha):
            return [clarabel.PowerConeT(alpha)] * block.number
        case _:
            return [clarabel.ExponentialConeT()] * block.number


class Scs:
    """A first-order solver, for matrices too large for Clarabel. Each solve starts at the last."""

    name = "SCS"
    first_order = True
    _OUTCOMES = (
        ((1, 2), Outcome.SOLVED),
        ((-2, -7), Outcome.INFEASIBLE),
        ((-1, -6), Outcome.UNBOUNDED),
    )
    _INTERRUPTED = -5

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = {k: v for k, v in options.items() if k not in _OF_CVXPY}
        if "use_indirect" in options and hasattr(scs, "LinearSolver"):  # renamed in SCS 3.3
            is_indirect = self._options.pop("use_indirect")
            self._options["linear_solver"] = "cpu_indirect" if is_indirect else "qdldl"
        if "eps" in options:  # CVXPY's spelling
            self._options |= dict.fromkeys(("eps_abs", "eps_rel"), self._options.pop("eps"))
        self._start: dict[str, Array] = {}

    def solve(self, program: Program, request: Request) -> Reply:
        """Solve the program, from the last solution if that had the same shape."""
        accuracy, careful = request.accuracy, request.variant % 2 == 1
        order, cones = _scs_layout(program.blocks)
        matrix = program.csc(-1, order)
        data = {"A": matrix, "b": program.offset[order], "c": program.cost}
        settings: dict[str, Any] = {"verbose": False, "eps_infeas": 1e-9, "max_iters": 20_000}
        settings |= {"eps_abs": accuracy, "eps_rel": accuracy}
        if request.seconds < inf:
            settings["time_limit_secs"] = request.seconds
        if careful:
            settings |= {"acceleration_lookback": 0, "max_iters": 40_000}
        fits = self._start and (len(self._start["y"]), len(self._start["x"])) == matrix.shape
        start = self._start if fits and not careful else {}
        try:
            solver = scs.SCS(data, cones, **settings | self._options)
        except ValueError as error:
            if "allocation" in str(error):  # so it reports a matrix that it cannot factor
                return Reply(Outcome.FAILED, "not factored")
            if "parsing" not in str(error):  # before 3.3, it does not name the option
                raise
            raise TypeError(f"SCS refuses the options {self._options}.") from error
        try:
            solution = solver.solve(warm_start=bool(start), **start)
        except (ValueError, RuntimeError, ArithmeticError) as error:
            return Reply(Outcome.FAILED, type(error).__name__)
        code = solution["info"]["status_val"]
        if code == self._INTERRUPTED:
            raise KeyboardInterrupt  # SCS swallows the signal
        outcome = next((kind for codes, kind in self._OUTCOMES if code in codes), Outcome.FAILED)
        self._start = {key: solution[key] for key in "xys"} if code == 1 else {}
        dual = np.empty(len(order))
        dual[order] = solution["y"]
        return Reply(outcome, solution["info"]["status"].split(" (")[0], solution["x"], dual)


def _scs_layout(blocks: list[Block]) -> tuple[Array, dict[str, Any]]:
    """Return the row order and cone sizes for SCS, which sorts cones and takes lower triangles."""
    kinds = (ZeroCone, NonnegativeCone, Lorentz, PSDCone, ExponentialCone, PowerCone)
    cones: dict[str, Any] = {"z": 0, "l": 0, "q": [], "s": [], "ep": 0, "p": []}
    order = []
    for block in sorted(blocks, key=lambda block: kinds.index(type(block.geometry))):
        rows = np.arange(block.rows.start, block.rows.stop).reshape(block.number, -1)
        match block.geometry:
            case Lorentz(dim):
                cones["q"] += [dim] * block.number
            case PSDCone() as triangle:
                cones["s"] += [triangle.order] * block.number
                rows = rows[:, np.lexsort(triangle.factors()[::-1])]
            case PowerCone(alpha=alpha):
                cones["p"] += [alpha] * block.number
            case geometry:
                cones[list(cones)[kinds.index(type(geometry))]] += block.number
        order.append(rows.ravel())
    return np.concatenate(order), cones
