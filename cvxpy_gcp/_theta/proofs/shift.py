"""Lets a box prove a bound on a simplex.

The box around sum(x) = 1 and x >= 0 holds the origin, where b may vanish and leave a dual's
residual no room. A little more of the row that excludes the origin gives it some.
"""

from functools import cached_property

import numpy as np

from ..._linalg.blocks import is_of_kind
from ..._linalg.geometry import NonnegativeCone, ZeroCone
from ..._linalg.pencil import Pencil
from ..._linalg.types import Array
from ..._verify import Box, Certificate

# Of the room at the iterate, that is moved to the origin: for a solver's dual, and a polished one.
SHARES = (0.3, 1e-4)


class Shift:
    """Changes the multipliers of X alone, and only where b has no constant."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil

    def of(
        self, certificate: Certificate, z: Array | None, box: Box, is_polished: bool
    ) -> Certificate | None:
        """The box knows the signs, so their multipliers are better spent as room."""
        pencil = self._pencil
        if z is None or not z[-1] > 0 or self._rows is None:
            return None
        cuts, is_sign = self._rows
        if not np.isfinite((box[1] - box[0])[pencil.x.columns[cuts[pencil.x.rows] != 0]]).all():
            return None
        room = SHARES[is_polished] * certificate.v @ pencil.b.times(z, pencil.height) / z[-1]
        return certificate._replace(w=certificate.w * ~is_sign + room * cuts)

    @cached_property
    def _rows(self) -> tuple[Array, Array] | None:
        """Of X: the weights of those that exclude the origin, and which ones state a sign."""
        pencil, (rows, columns, values) = self._pencil, self._pencil.x
        if (pencil.b.columns == pencil.width - 1).any():
            return None
        is_constant, height = columns == pencil.width - 1, pencil.x_height
        constants = np.bincount(rows, values * is_constant, height)
        counts = np.bincount(rows, ~is_constant, height)
        is_equation, is_inequality = (
            is_of_kind(pencil.constraints, k) for k in (ZeroCone, NonnegativeCone)
        )
        is_cut = (is_equation & (constants != 0)) | (is_inequality & (constants < 0))
        if not (is_cut := is_cut & (counts > 1)).any():
            return None
        is_sign = is_inequality & (counts <= 1) & ((constants == 0) | (counts == 0))
        return np.divide(-1 / is_cut.sum(), constants, np.zeros(height), where=is_cut), is_sign
