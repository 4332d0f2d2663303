"""The multipliers at an optimum, and what they predict when the data change.

Dividing the subproblem's duals by |slope| gives the multipliers of the problem as written, with
Lagrangian L = t - <mu, t*b - a> - <y, Xz> - <omega, b>. When the data change, L at the old solution
follows the optimal level to first order.
"""

from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._model.compile.instance import Instance
from .._model.compile.limits import level_range
from .._model.lower.wrappers import Chain
from .._verify import DualCertificate


@dataclass(frozen=True)
class Multipliers:
    """The optimal multipliers in the model's units. All are zero if the level is on its floor."""

    pencil: Array
    x: Array
    b: Array
    is_on_floor: bool = False


@dataclass(frozen=True)
class Optimum:
    """A solve's result, in the model's units."""

    instance: Instance
    level: float
    z: Array
    multipliers: Multipliers | None

    @classmethod
    def find(
        cls, instance: Instance, z: Array, level: float, dual: DualCertificate | None
    ) -> "Optimum":
        """Return the optimum with its multipliers, from a `dual` at a level next to it."""
        pencil, multipliers = instance.pencil, None
        if not (instance.is_stepwise or len(pencil.integers)):
            multipliers = dual and _multipliers(pencil, dual, z, level)
            if not multipliers and level - instance.floor <= instance.goal.width(level):
                zeros = np.zeros(pencil.height)
                multipliers = Multipliers(zeros, np.zeros(pencil.x_height), zeros, is_on_floor=True)
        return cls(instance, level, z, multipliers)

    def fits(self, pencil: Pencil) -> bool:
        shapes = {(p.width, p.height, p.x_height) for p in (pencil, self.instance.pencil)}
        return len(shapes) == 1

    def predict(self, pencil: Pencil, floor: float) -> float:
        """Return the optimal level for other data of the same shape, to first order."""
        multipliers, z = self.multipliers, self.z
        if multipliers is None or not self.fits(pencil):
            return self.level
        if multipliers.is_on_floor:
            return floor
        b, a = pencil.b.times(z, pencil.height), pencil.a.times(z, pencil.height)
        slack = multipliers.x @ pencil.x.times(z, pencil.x_height)
        return float(self.level - self._b_weights(pencil) @ b + multipliers.pencil @ a - slack)

    def value(self) -> float:
        """Return the optimal value at the parameters' present values, to first order."""
        assembler, model = self.instance.assembler, self.instance.model
        if (matrix := assembler.compiled.matrix()) is None:
            return nan
        level = self.predict(
            assembler.pencil(matrix, self.instance.symmetry), level_range(model)[0]
        )
        return np.asarray(Chain(model.outer).value(np.float64(level))).item()

    def gradient(self, parameter: Any) -> Array | None:
        """Return the part of `value`'s gradient that comes through the compiled rows, or None."""
        assert self.multipliers is not None
        instance, multipliers = self.instance, self.multipliers
        maps, compiled = instance.assembler.maps(instance.symmetry), instance.assembler.compiled
        weights = np.zeros(compiled.height + 1)
        for rows, dual in (
            (maps.b, -self._b_weights(instance.pencil)),
            (maps.a, multipliers.pencil),
            (maps.x, -multipliers.x),
        ):
            weights += rows.transposed().times(dual, len(weights))
        return compiled.program.gradient(self.rate * weights, self.z, parameter)

    @property
    def rate(self) -> float:
        """The derivative of the objective with respect to the level."""
        return np.asarray(self.instance.outer.slope(np.float64(self.level))).item()

    def _b_weights(self, pencil: Pencil) -> Array:
        assert self.multipliers is not None
        levels = pencil.levels(self.level)
        return (
            self.multipliers.pencil * np.where(np.isfinite(levels), levels, 0) + self.multipliers.b
        )

    def warm_start(self, instance: Instance) -> tuple[Array, Array | None] | None:
        """Return the point and dual in another instance's units, or None if they do not fit."""
        if not self.fits(instance.pencil):
            return None
        scaled, multipliers = instance.scaled, self.multipliers
        dual = None if multipliers is None else multipliers.pencil / scaled.rows
        return self.z / scaled.columns, dual

    def predicted_level(self, instance: Instance) -> float:
        """Return a first level for other data, just short of the predicted optimum."""
        old = self.predict(self.instance.pencil, self.instance.floor)
        change = self.predict(instance.pencil, instance.floor) - old
        size = max(abs(self.level), instance.goal.unit)
        if not abs(change) < size:
            return self.level
        # Land just short: below the optimum, one solve can close both ends.
        shortfall = max(change**2 / size, 0.4 * instance.goal.width(self.level))
        return self.level + change - shortfall


def _multipliers(
    pencil: Pencil, dual: DualCertificate, z: Array, level: float
) -> Multipliers | None:
    _, y, w, v = dual
    slope = y @ (pencil.rates(pencil.levels(level)) * pencil.b.times(z, pencil.height))
    if not slope > 0:
        return None
    return Multipliers(y / slope, w / slope, v * (pencil.support & pencil.holds_b) / slope)
