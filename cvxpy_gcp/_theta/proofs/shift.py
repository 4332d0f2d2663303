"""Lets a box prove a bound on a simplex.

The box around sum(x) = 1 and x >= 0 holds the origin, where b may vanish and leave a dual's
residual no room. A little more of the row that excludes the origin gives it some.
"""

import numpy as np

from ..._base.types import Array
from ..._data.blocks import is_of_kind
from ..._data.geometry import Origin, Ray
from ..._data.pencil import Pencil
from ..._verify import Certificate

# Of the room at the iterate, that is moved to the origin: for a solver's dual, and a polished one.
SHARES = (0.3, 1e-4)


class Shift:
    """Changes the multipliers of X alone, and only where b has no constant."""

    def __init__(self, pencil: Pencil) -> None:
        (rows, columns, values), height = pencil.x, pencil.x_height
        is_constant = columns == pencil.width - 1
        constants = np.bincount(rows, values * is_constant, height)
        counts = np.bincount(rows, ~is_constant, height)
        is_equation, is_inequality = (is_of_kind(pencil.constraints, k) for k in (Origin, Ray))
        is_cut = (is_equation & (constants != 0)) | (is_inequality & (constants < 0))
        is_cut &= (counts > 1) & (pencil.b.columns < pencil.width - 1).all()
        self._is_sign = is_inequality & (counts <= 1) & ((constants == 0) | (counts == 0))
        self._cuts = np.divide(-1 / max(is_cut.sum(), 1), constants, np.zeros(height), where=is_cut)
        self._pencil = pencil

    def of(
        self, certificate: Certificate, z: Array | None, is_polished: bool
    ) -> Certificate | None:
        """The box knows the signs, so their multipliers are better spent as room."""
        pencil = self._pencil
        if z is None or not (z[-1] > 0 and self._cuts.any()):
            return None
        room = SHARES[is_polished] * certificate.v @ pencil.b.times(z, pencil.height) / z[-1]
        return certificate._replace(w=certificate.w * ~self._is_sign + room * self._cuts)
