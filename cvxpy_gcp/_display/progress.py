"""Progress bars, for a terminal or a notebook."""

import sys
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 2.0  # a short run shows nothing


def bar(**options: Any) -> Any:
    """A bar of plain text. One inside another, such as a search's in a sweep, leaves no trace."""
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr  # which a notebook shows red
    return tqdm(**{"delay": QUIET_SECONDS, "file": stream, "leave": None} | options)
