"""The solvers of one search: what each is asked for, and when another takes over."""

import time
from math import inf
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from .bridge import Bridge
from .choice import Shape, choose
from .direct import Clarabel, Scs
from .program import Outcome, Program, Reply, Request
from .schur import QICS, Qics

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
    """The solvers that may be used, each with several variants of its settings."""

    def __init__(self, solver: Any, options: dict[str, Any], shape: Shape, deadline: float) -> None:
        (first, *others), self._is_gamble = choose(solver, bool(options), shape)
        self._backends = [_backend(first, options), *(_backend(name, {}) for name in others)]
        self._variant = self._failures = 0
        self._fallback = self._backends[-1] if others and not self._is_gamble else None
        self._chosen_accuracy = max((options.get(name, 0.0) for name in _TOLERANCES), default=0.0)
        self._deadline, self._budget = deadline, LEAST_BUDGET
        self.name, self.seconds = self._backends[0].name, 0.0  # of the last solve

    def accuracy(self, needed: float) -> float:
        """What to ask for. An interior-point method gains digits cheaply, so it gets at least 8."""
        if self._backends[0].first_order:
            return max(min(needed, 1e-5), 1e-11, self._chosen_accuracy)
        return max(min(needed, 1e-8), 1e-13, self._chosen_accuracy)

    @property
    def is_costly(self) -> bool:
        """Is each iteration so dear that digits which a step does not need are worth saving?"""
        return self._backends[0].name == QICS

    def solve(self, program: Program, accuracy: float) -> Reply:
        """All solves by the fall-back together have one budget."""
        backend, start = self._backends[0], time.monotonic()
        is_fallback = backend is self._fallback
        seconds = min(self._deadline - start, self._budget if is_fallback else inf)
        request = Request(accuracy, self._variant, max(seconds, LAST_MOMENT))
        if np.isfinite(program.entries.values).all() and np.isfinite(program.offset).all():
            reply = backend.solve(program.without_rotated_cones(), request)
        else:
            reply = Reply(Outcome.FAILED, "overflow")
        self.name, self.seconds = backend.name, time.monotonic() - start
        self._budget += -self.seconds if is_fallback else SHARE * self.seconds
        if is_fallback and self._budget <= 0:
            self._swap()
        vectors = [reply.primal] * reply.has_point + [reply.dual] * (reply.dual is not None)
        is_finite = all(v is not None and np.abs(v).max() < DIVERGED for v in vectors)
        if reply.has_point and not is_finite:
            return Reply(Outcome.FAILED, f"{reply.status}, not finite")
        if reply.dual is None or not np.isfinite(reply.dual).all():
            return reply._replace(dual=None)
        return reply._replace(dual=program.turned(reply.dual))

    def vary(self) -> None:
        """Try other settings from now on. A solver that was a gamble is given up."""
        if self._is_gamble:
            self._is_gamble, self._fallback = False, self._backends[0]
            self._swap()
        else:
            self._variant += 1

    def note_failure(self) -> None:
        self._failures += 1
        if self._is_gamble:
            self.vary()
        elif self._failures % FAILURES == 0 and self._fallback and self._budget > 0:
            self._swap()

    def _swap(self) -> None:
        self._backends.reverse()
        self._variant = 0


def _backend(solver: Any, options: dict[str, Any]) -> Backend:
    if solver == cp.CLARABEL:
        return Clarabel(options)
    if solver == QICS:
        return Qics(options)
    return Scs(options) if solver == cp.SCS else Bridge(solver, options)
