"""A progress bar of one line, for a terminal or a notebook."""

import sys
import time

QUIET_SECONDS = 2.0  # a short run shows nothing


class ProgressBar:
    """Redraws itself with a carriage return, which terminals and Jupyter both understand."""

    def __init__(self, total: int) -> None:
        self._total, self._done = total, 0
        self._start = time.monotonic()
        self._drawn_at: float | None = None
        # A notebook shows standard error as an alarm.
        self._stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr

    def advance(self) -> None:
        self._done += 1
        elapsed = time.monotonic() - self._start
        if elapsed >= (QUIET_SECONDS if self._drawn_at is None else self._drawn_at + 0.25):
            self._draw(elapsed)

    def close(self) -> None:
        if self._drawn_at is not None:
            self._draw(time.monotonic() - self._start)
            print(file=self._stream, flush=True)

    def _draw(self, elapsed: float) -> None:
        self._drawn_at, share = elapsed, self._done / self._total
        bar, left = "#" * round(30 * share), elapsed * (1 / share - 1)
        line = f"\r[{bar:.<30}] {self._done}/{self._total}, {elapsed:.0f} s, {left:.0f} s left  "
        print(line, end="", file=self._stream, flush=True)
