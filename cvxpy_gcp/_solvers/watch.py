"""Ends a solve by Clarabel at Ctrl-C, or once rounding has stopped its progress.

Left alone, it may then wander for a hundred iterations.
"""

from collections.abc import Callable, Generator
from math import inf
from typing import Any

NEARLY = 100.0  # times the accuracy asked for: about the width of a closed bracket
PATIENCE = 4  # iterations that do not halve the error
SETBACK = 10.0  # times the least error: only the present iterate can be had


class Watch:
    """Watches one solve. With an accuracy of zero, only an interrupt ends it."""

    def __init__(self, accuracy: float) -> None:
        self._accuracy = accuracy
        self._mark, self._idle = inf, 0  # the error when it last halved, and iterations since
        self._interruption: BaseException | None = None

    def callback(self) -> Callable[[Any], bool]:
        """Return Clarabel's callback. It is a generator, as only that is entered inside a `try`.

        Python raises a waiting signal as it enters a function, and Clarabel would ignore that.
        """
        answers = self._answers()
        next(answers)
        return answers.send

    def raise_if_interrupted(self) -> None:
        if self._interruption is not None:
            raise self._interruption

    def _answers(self) -> Generator[bool, Any, None]:
        has_stalled = False
        try:
            while True:
                has_stalled = self._has_stalled((yield has_stalled))
        except GeneratorExit:
            return
        except BaseException as interruption:
            self._interruption = interruption
        yield True

    def _has_stalled(self, info: Any) -> bool:
        error = max(min(info.gap_abs, info.gap_rel), info.res_primal, info.res_dual)
        has_halved = 2 * error < self._mark
        self._mark, self._idle = (error, 0) if has_halved else (self._mark, self._idle + 1)
        return self._idle >= PATIENCE and error < min(SETBACK * self._mark, NEARLY * self._accuracy)
