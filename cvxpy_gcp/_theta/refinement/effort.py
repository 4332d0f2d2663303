"""How much work may go into refining a solver's answer."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..._solvers.solvers import Solvers

# Seconds for all of a search's refining, however quick its solves. A point matters the most.
FOR_POINTS, FOR_PROOFS = 4.0, 1.5
BUDGET_SHARE = 1.0  # times the solvers' seconds, on top of that
COSTLY_SHARE = 2.0  # where solves are few and rough, and one more would have to be preconditioned


class Budget:
    """The time that refining may take: in proportion to the solves, and not past the deadline."""

    def __init__(self, solvers: Solvers, least: float) -> None:
        self._solvers, self._least, self._spent = solvers, least, 0.0

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() >= self._solvers.deadline

    def renew(self) -> None:
        self._spent = 0.0

    @contextmanager
    def turn(self) -> Iterator[float]:
        """Yields the moment at which it ends."""
        start = time.monotonic()
        share = COSTLY_SHARE if self._solvers.is_costly else BUDGET_SHARE
        left = self._least + share * self._solvers.total_seconds - self._spent
        yield min(start + left, self._solvers.deadline)
        self._spent += time.monotonic() - start


class Effort(NamedTuple):
    tries: int  # guesses of the vector's rank
    steps: int  # for each
    budget: Budget
    is_a_bonus: bool = False  # it could only spare a solve, so it ends at the first doubt

    @property
    def is_thorough(self) -> bool:
        return self.tries > 1

    @classmethod
    def quick(cls, budget: Budget) -> "Effort":
        """Until the search is in trouble, another solve is cheaper than more than this."""
        return cls(1, 6, budget)

    @classmethod
    def thorough(cls, budget: Budget) -> "Effort":
        return cls(6, 40, budget)
