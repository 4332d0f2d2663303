"""The solvers of one search: what each is asked for, and when another takes over."""

import time
import warnings
from math import inf
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from .._linalg.types import Array
from .bridge import Bridge
from .choice import Lineup
from .direct import Clarabel, Scs
from .program import Neighbourhood, Outcome, Program, Reply, Request, UnavailableError
from .qics_backend import QICS, Qics
from .simplex import Bases, Simplex
from .tall_cones import shortened

DIVERGED = 1e25  # an entry this large is no solution of a scaled program
FAILURES = 4  # of one solver, before the other has its turn
LEAST_BUDGET = 0.5  # seconds that a fall-back gets however short the search has been
SHARE = 0.3  # of the first choice's time: what it gets on top. It seldom does better
LAST_MOMENT = 1e-3  # seconds: some solvers read zero as no limit
_TOLERANCES = ("eps", "eps_abs", "eps_rel", "tol_feas", "feastol")


class Backend(Protocol):
    name: str
    first_order: bool

    def solve(self, program: Program, request: Request) -> Reply: ...


class Solvers:
    """The solvers that may be used, each with several variants of its settings.

    `options` are the user's, for the first of them. `bases` outlast the search.
    """

    def __init__(
        self, lineup: Lineup, options: dict[str, Any], deadline: float, bases: Bases
    ) -> None:
        self._names, self._is_provisional = list(lineup.solvers), lineup.is_provisional
        self._backends: dict[int, Backend] = {}  # by the id of the name, made when first needed
        self._first, self._options, self._bases = self._names[0], options, bases
        has_fallback = lineup.takes_turns and len(self._names) > 1 and not lineup.is_provisional
        self._fallback = self._names[-1] if has_fallback else None
        self._variant = self._failures = 0
        self._chosen_accuracy = max((options.get(name, 0.0) for name in _TOLERANCES), default=0.0)
        self._budget, self._has_run = LEAST_BUDGET, False
        self.deadline, self.may_stall = deadline, True
        self.name, self.seconds = self._backend.name, 0.0  # of the last solve
        self.total_seconds = 0.0

    @property
    def is_simplex(self) -> bool:
        return isinstance(self._backend, Simplex)

    def accuracy(self, needed: float) -> float:
        """What to ask for. An interior-point method gains digits cheaply, so it gets at least 8."""
        if self._backend.first_order:
            return max(min(needed, 1e-5), 1e-11, self._chosen_accuracy)
        return max(min(needed, 1e-8), 1e-13, self._chosen_accuracy)

    @property
    def is_costly(self) -> bool:
        """Is each iteration so dear that digits which a step does not need are worth saving?"""
        return self._backend.name == QICS

    def solve(self, program: Program, accuracy: float, near: Neighbourhood | None = None) -> Reply:
        """All solves by the fall-back together have one budget."""
        start, is_fallback = time.monotonic(), self._names[0] is self._fallback
        seconds = min(self.deadline - start, self._budget if is_fallback else inf)
        request = Request(accuracy, self._variant, max(seconds, LAST_MOMENT), near, self.may_stall)
        if np.isfinite(program.entries.values).all() and np.isfinite(program.offset).all():
            reply = self._reply(program.without_rotated_cones(), request)
        else:
            reply = Reply(Outcome.FAILED, "overflow")
        self.name, self.seconds = self._backend.name, time.monotonic() - start
        self.total_seconds += self.seconds
        self._budget += -self.seconds if is_fallback else SHARE * self.seconds
        if is_fallback and self._budget <= 0:
            self._swap()
        return _checked(reply, program)

    def vary(self) -> None:
        """Try other settings from now on. A provisional solver is given up."""
        if self._is_provisional:
            self._is_provisional, self._fallback = False, self._names[0]
            self._swap()
        else:
            self._variant += 1

    def restart(self) -> None:
        """Return to the first settings."""
        self._variant = 0

    def note_failure(self) -> None:
        self._failures += 1
        if self._is_provisional:
            self.vary()
        elif self._failures % FAILURES == 0 and self._fallback and self._budget > 0:
            self._swap()

    def _reply(self, program: Program, request: Request) -> Reply:
        if shorter := shortened(program):
            return shorter.back(self._reply(shorter.program, request))
        try:
            reply = self._backend.solve(program, request)
        except UnavailableError as error:
            self._give_way(error)
            return self._reply(program, request)
        is_in_time = time.monotonic() < self.deadline
        if (
            reply.status == cp.SOLVER_ERROR
            and len(self._names) > 1
            and is_in_time
            and not self._has_run
        ):
            self._give_way(
                UnavailableError(cp.SolverError("its licence may not cover the problem"))
            )
            return self._reply(program, request)
        self._has_run = True
        if len(program.integers) and reply.has_point and not program.is_linear:
            return _with_digits(reply, program, request)
        return reply

    @property
    def _backend(self) -> Backend:
        name = self._names[0]
        if id(name) not in self._backends:
            try:
                options = self._options if name is self._first else {}
                self._backends[id(name)] = _backend(name, options, self._bases)
            except UnavailableError as error:
                self._give_way(error)
                return self._backend
        return self._backends[id(name)]

    def _give_way(self, error: UnavailableError) -> None:
        (cause,) = error.args
        if len(self._names) == 1:
            raise cause
        warnings.warn(
            f"{self._names[0]} cannot run, so {self._names[1]} takes over: "
            f"{cause.__cause__ or cause}",
            UserWarning,
            stacklevel=1,
        )
        self._names, self._is_provisional, self._fallback = self._names[1:], False, None

    def _swap(self) -> None:
        self._names.reverse()
        self._variant = 0


def _backend(solver: Any, options: dict[str, Any], bases: Bases) -> Backend:
    if solver == cp.HIGHS:
        return Simplex(options, bases)
    if solver == cp.CLARABEL:
        return Clarabel(options)
    if solver == QICS:
        return Qics(options)
    return Scs(options) if solver == cp.SCS else Bridge(solver, options)


def solve_continuous(program: Program, request: Request) -> Reply:
    """For its point, where the integers have been fixed."""
    return Clarabel({}).solve(program.without_rotated_cones(), request._replace(variant=1))


def _with_digits(reply: Reply, program: Program, request: Request) -> Reply:
    """A tree chooses the integers at its own tolerances. The rest comes from a continuous solve."""
    assert reply.primal is not None
    fine = solve_continuous(program.with_integers_at(reply.primal), request)
    return reply._replace(primal=fine.primal) if fine.outcome is Outcome.SOLVED else reply


def _checked(reply: Reply, program: Program) -> Reply:
    """Without what is not finite, and with the dual in the program's own cones."""

    def is_finite(vector: Array | None) -> bool:
        return vector is not None and bool(np.abs(vector).max() < DIVERGED)

    if reply.has_point and not (
        is_finite(reply.primal) and (reply.dual is None or is_finite(reply.dual))
    ):
        return Reply(Outcome.FAILED, f"{reply.status}, not finite")
    if reply.dual is None or not np.isfinite(reply.dual).all():
        return reply._replace(dual=None)
    return reply._replace(dual=program.turned(reply.dual))
