"""Progress bars, for a terminal or a notebook."""

import sys
from io import StringIO
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 2.0  # a short run shows nothing


def bar(**options: Any) -> Any:
    """Return a text progress bar. One inside another, as in a sweep, leaves no trace."""
    is_notebook = "ipykernel" in sys.modules
    stream = sys.stdout if is_notebook else sys.stderr  # which a notebook shows in red
    is_watched = stream is not None and (is_notebook or getattr(stream, "isatty", bool)())
    shown = {"delay": QUIET_SECONDS, "file": stream, "leave": None} | options
    return tqdm(**shown) if is_watched else tqdm(file=StringIO(), disable=True)
