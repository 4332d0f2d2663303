"""Rescales a pencil to natural units, so that the user's units do not matter."""

from dataclasses import dataclass, replace

import numpy as np

from ..._linalg.blocks import Factors, balancing_weights, is_of_kind
from ..._linalg.entries import Entries
from ..._linalg.geometry import NonnegativeCone
from ..._linalg.pencil import Pencil
from ..._linalg.types import Array
from ..._verify import enclosing_box
from .units import natural_units

BIG = 10.0  # a coefficient this many times what its row can need is cut


@dataclass(frozen=True)
class Scaled:
    """A pencil in natural units: z = columns * scaled z, and its rows are the old times factors."""

    pencil: Pencil
    columns: Array
    rows: Array
    x_rows: Array


def unscaled(pencil: Pencil) -> Scaled:
    return Scaled(pencil, np.ones(pencil.width), np.ones(pencil.height), np.ones(pencil.x_height))


def scale(pencil: Pencil) -> Scaled:
    """Return the pencil in natural units."""
    x = _without_big_m(pencil) if len(pencil.integers) else pencil.x
    rows, columns, units = natural_units(pencil, x, Factors(pencil.cones + pencil.constraints))
    return _rescaled(
        replace(pencil, x=x, units=units),
        columns,
        rows[: pencil.height] * units,
        rows[pencil.height :],
    )


def scale_to(pencil: Pencil, sizes: Array) -> Scaled:
    """Return the pencil with z in units of `sizes`, and the rows of X balanced for that."""
    x = pencil.x._replace(values=pencil.x.values * sizes[pencil.x.columns])
    weights = balancing_weights(x, pencil.constraints, pencil.x_factors)
    return _rescaled(pencil, sizes, np.ones(pencil.height), weights)


def _rescaled(pencil: Pencil, columns: Array, rows: Array, x_rows: Array) -> Scaled:
    def scaled(part: Entries, row_factors: Array) -> Entries:
        return part._replace(values=part.values * row_factors[part.rows] * columns[part.columns])

    b, a, x = scaled(pencil.b, rows), scaled(pencil.a, rows), scaled(pencil.x, x_rows)
    return Scaled(replace(pencil, b=b, a=a, x=x), columns, rows, x_rows)


def _without_big_m(pencil: Pencil) -> Entries:
    """Return X with each boolean's coefficient cut to what lets its row go slack.

    A solver takes 1e-9 for a whole number, which would let x <= 1e9 * z hold at z = 0.
    """
    (rows, columns, values), tau = pencil.x, pencil.width - 1
    low, high = enclosing_box(pencil.x, pencil.constraints, pencil.width)
    is_boolean = np.zeros(pencil.width, bool)
    is_boolean[pencil.integers] = ((low > -0.5) & (high < 1.5))[pencil.integers]
    is_switch = is_of_kind(pencil.constraints, NonnegativeCone)[rows]
    is_switch &= is_boolean[columns]
    largest = np.zeros(pencil.x_height)
    np.maximum.at(largest, rows, np.abs(values) * is_switch)
    is_switch &= np.abs(values) == largest[rows]
    is_switch &= np.bincount(rows, is_switch, pencil.x_height)[rows] == 1
    least = np.where(is_switch, 0, np.minimum(values * low[columns], values * high[columns]))
    rest = np.bincount(rows, least, pencil.x_height)[rows]
    # The row's least values with the switch on and off. On, it has `spare` more than it needs.
    on, off = rest + np.maximum(values, 0), rest + np.minimum(values, 0)
    is_switch &= (off < 0) & (on > -BIG * off)
    spare = np.where(is_switch, on + off, 0)
    is_lowered = is_switch & (values < 0)
    constants = Entries(rows[is_lowered], np.full(is_lowered.sum(), tau), -spare[is_lowered])
    changed = Entries(rows, columns, values - np.sign(values) * spare)
    return Entries.of(Entries.join([changed, constants]).csr((pencil.x_height, pencil.width)))
