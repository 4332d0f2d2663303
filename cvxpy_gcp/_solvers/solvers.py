"""The solvers of one search: what each is asked for, and when another takes over."""

import time
import warnings
from functools import cached_property
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from .._linalg.types import Array
from .bridge import Bridge
from .direct import Clarabel, Scs
from .program import Outcome, Program, Reply, Request, UnavailableError
from .qics_backend import QICS, Qics
from .simplex import Bases, Simplex
from .tall_cones import shortened

DIVERGED = 1e25  # an entry this large is no solution of a scaled program
FAILURES = 3  # in a row, after which the next solver takes over
LAST_MOMENT = 1e-3  # seconds: some solvers read zero as no limit
_TOLERANCES = ("eps", "eps_abs", "eps_rel", "tol_feas", "feastol")


class Backend(Protocol):
    """A solver, as `Solvers` calls it."""

    name: str
    first_order: bool

    def solve(self, program: Program, request: Request) -> Reply: ...


class Solvers:
    """The solvers that may be used, each with several variants of its settings.

    `options` are the user's, for the first of them. `bases` outlast the search.
    """

    def __init__(
        self, names: list[Any], options: dict[str, Any], deadline: float, bases: Bases
    ) -> None:
        self._names, self._options, self._bases = list(names), options, bases
        self._variant = self._failures = 0
        self._chosen_accuracy = max((options.get(name, 0.0) for name in _TOLERANCES), default=0.0)
        self._has_run, self.deadline = False, deadline
        self.name, self.seconds = self._backend.name, 0.0  # of the last solve

    @property
    def is_simplex(self) -> bool:
        return isinstance(self._backend, Simplex)

    def accuracy(self, needed: float) -> float:
        """Return the accuracy to ask for. An interior-point method gets at least 8 digits."""
        if self._backend.first_order:
            return max(min(needed, 1e-5), 1e-11, self._chosen_accuracy)
        return max(min(needed, 1e-8), 1e-13, self._chosen_accuracy)

    @property
    def is_costly(self) -> bool:
        """Whether iterations cost so much that digits which a step does not need are saved."""
        return self._backend.name == QICS

    def solve(self, program: Program, accuracy: float) -> Reply:
        start = time.monotonic()
        request = Request(accuracy, self._variant, max(self.deadline - start, LAST_MOMENT))
        if np.isfinite(program.entries.values).all() and np.isfinite(program.offset).all():
            reply = self._reply(program.without_rotated_cones(), request)
        else:
            reply = Reply(Outcome.FAILED, "overflow")
        self.name, self.seconds = self._backend.name, time.monotonic() - start
        return _checked(reply, program)

    def vary(self) -> None:
        """Use the next variant of the solver's settings from now on."""
        self._variant += 1

    def note(self, has_failed: bool) -> None:
        """Count the failures in a row, and move on to the next solver after too many."""
        self._failures = self._failures + 1 if has_failed else 0
        if self._failures >= FAILURES and len(self._names) > 1:
            self._move_on()

    def _reply(self, program: Program, request: Request) -> Reply:
        """Solve with the present solver, or with the next if that one cannot run."""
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

    @cached_property
    def _backend(self) -> Backend:
        try:
            return _backend(self._names[0], self._options, self._bases)
        except UnavailableError as error:
            self._give_way(error)
            return self._backend

    def _move_on(self) -> None:
        """Switch to the next solver. The user's options were for the first, and are dropped."""
        self._names, self._options, self._variant, self._failures = self._names[1:], {}, 0, 0
        vars(self).pop("_backend", None)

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
        self._move_on()


def _backend(solver: Any, options: dict[str, Any], bases: Bases) -> Backend:
    if solver == cp.HIGHS:
        return Simplex(options, bases)
    if solver == cp.CLARABEL:
        return Clarabel(options)
    if solver == QICS:
        return Qics(options)
    return Scs(options) if solver == cp.SCS else Bridge(solver, options)


def solve_continuous(program: Program, request: Request) -> Reply:
    """Solve a program whose integers have been fixed."""
    return Clarabel({}).solve(program.without_rotated_cones(), request._replace(variant=1))


def _with_digits(reply: Reply, program: Program, request: Request) -> Reply:
    """Return the reply with its continuous variables solved again, to more digits than a tree's."""
    assert reply.primal is not None
    fine = solve_continuous(program.with_integers_at(reply.primal), request)
    return reply._replace(primal=fine.primal) if fine.outcome is Outcome.SOLVED else reply


def _checked(reply: Reply, program: Program) -> Reply:
    """Return the reply without what is not finite, and with the dual in the program's own cones."""

    def is_finite(vector: Array | None) -> bool:
        return vector is not None and bool(np.abs(vector).max() < DIVERGED)

    if reply.has_point and not (
        is_finite(reply.primal) and (reply.dual is None or is_finite(reply.dual))
    ):
        return Reply(Outcome.FAILED, f"{reply.status}, not finite")
    if reply.dual is None or not np.isfinite(reply.dual).all():
        return reply._replace(dual=None)
    return reply._replace(dual=program.turned(reply.dual))
