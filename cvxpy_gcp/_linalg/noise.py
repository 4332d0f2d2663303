"""Constants such as 0.1 + 0.2 - 0.3, which stand for zero."""

import numpy as np

from .entries import Entries
from .types import Array

NOISE = 1e-12  # of the other constants: what a few thousand roundings leave of a zero
ORDINARY = 1e3  # beside its row: a larger constant may be a loose bound, and is no measure


def is_rounding_noise(rows: Entries, height: int, width: int) -> Array:
    """Return a mask of the constants that are tiny beside their row and other constants."""
    is_constant, largest = rows.columns == width - 1, np.zeros(height)
    np.maximum.at(largest, rows.rows[~is_constant], np.abs(rows.values[~is_constant]))
    is_constant &= largest[rows.rows] > 0
    shares = np.divide(
        np.abs(rows.values), largest[rows.rows], out=np.zeros(len(is_constant)), where=is_constant
    )
    return is_constant & (shares < NOISE * min(shares.max(initial=0), ORDINARY))


def has_cancelled(values: Array) -> Array:
    """Return a mask of values with few significant bits, as a difference of near equals has."""
    mantissas = np.frexp(values)[0]
    return mantissas.astype(np.float32) == mantissas
