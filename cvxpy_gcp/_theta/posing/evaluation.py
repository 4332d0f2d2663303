"""One solve at one level, read as theta and its slope. Nothing here is believed."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, nan

import numpy as np

from ..._linalg.blocks import depths
from ..._linalg.types import Array
from ..._model.compile.scaling import Scaled
from ..._solvers.program import Program, Reply
from ..._verify import Certificate
from .programs import INTEGER_ZOOM, Form, Formulation, LevelRows

TRUSTED_ERROR = 2e-9  # of a solver that gives no duals: twice the tolerance that it is set
DIRECTION = 1e-6  # with tau this far below the other entries, an iterate is a direction
SINGULAR = 1e-5  # b with an eigenvalue this far below its size is about to lose rank
CLEAR = 10.0  # times its error: a slope or a theta that is no noise
ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Theta and its error are in the program's own units."""

    setting: LevelRows
    formulation: Formulation
    program: Program
    z: Array
    dual: Array | None  # of all the program's rows
    theta: float  # -inf if r is on its floor
    error: float
    claim: float  # without a dual: what the solver says that theta is at least
    gap: float = 0.0  # the part of the error that lies between the two values of theta
    bias: float = 0.0  # and the part that is due to a penalty

    @classmethod
    def of(
        cls, setting: LevelRows, formulation: Formulation, program: Program, reply: Reply
    ) -> "Evaluation":
        assert reply.primal is not None
        pencil, primal, theta = setting.pencil, reply.primal, float(reply.primal[0])
        z = setting.point(primal)
        if formulation.floor is not None and theta < -0.999 * formulation.floor:
            return cls(setting, formulation, program, z, None, -inf, 0.0, -inf)
        if reply.dual is None or len(pencil.integers):
            zoom = INTEGER_ZOOM if len(pencil.integers) else 1.0
            error = TRUSTED_ERROR * max(zoom, abs(theta))
            return cls(
                setting,
                formulation,
                program,
                z,
                None,
                theta,
                error,
                min(reply.claim, theta) - error,
            )
        gap, rest = errors(program, primal, reply.dual)
        value = float(-program.offset @ reply.dual)
        return cls(setting, formulation, program, z, reply.dual, value, gap + rest, -inf, gap)

    @property
    def is_positive(self) -> bool:
        return self.theta > self.error

    @property
    def is_negative(self) -> bool:
        return self.theta < -self.error

    @property
    def pencil_dual(self) -> Array | None:
        return None if self.dual is None else self.dual[: self.setting.pencil.height]

    @cached_property
    def b(self) -> Array:
        return self.setting.b.times(self.z, self.setting.pencil.height)

    @cached_property
    def slope(self) -> float:
        setting = self.setting
        if self.pencil_dual is None:
            return nan
        rates = setting.pencil.rates(np.where(setting.is_live, setting.levels, inf))
        return -float(self.pencil_dual @ (rates * self.b / setting.units))

    @cached_property
    def better_root(self) -> float:
        """Of the tangent in g(t), where theta bends less, if all rows share that. Else NaN."""
        setting, pencil, dual = self.setting, self.setting.pencil, self.pencil_dual
        if dual is None or not pencil.level_maps or pencil.is_stepwise or not setting.is_live.all():
            return nan
        (rows, chain), rate = pencil.level_maps[0], float(dual @ (self.b / setting.units))
        if rows != slice(0, pencil.height) or not rate * setting.units.max() > CLEAR * self.error:
            return nan
        roots = chain.value(setting.levels + self.theta / rate)
        is_flat = not np.allclose(chain.value(setting.levels), setting.level)
        return float(roots[0]) if np.ptp(roots) == 0 and not is_flat else nan

    @property
    def is_direction(self) -> bool:
        return self.z[-1] < DIRECTION * np.abs(self.z).max()

    @property
    def is_nearly_singular(self) -> bool:
        return bool(self.b_depths.min() < SINGULAR)

    @property
    def is_outside(self) -> bool:
        """Has b clearly left its cone?"""
        return bool(self.b_depths.min() < -SINGULAR)

    @cached_property
    def b_depths(self) -> Array:
        """By row, against b's size. One where b need not be in its cone."""
        pencil = self.setting.pencil
        touched = pencil.factors.rows(1.0 * pencil.is_touched)
        filled = self.b / (np.abs(self.b).max() or 1) + pencil.axis * (touched == 0)
        return np.where(pencil.holds_b, depths(pencil.cones, filled), 1.0)

    @cached_property
    def gain(self) -> float | None:
        """If <dual, b> is one constant on the normalized points, its inverse: theta is linear.

        So it is for a single ratio, a common denominator or a constant b.
        """
        setting, normal = self.setting, self.formulation.normal
        if self.pencil_dual is None or setting.pencil.level_maps:
            return None
        return exact_gain(setting, self.pencil_dual, normal)


def errors(program: Program, primal: Array, dual: Array) -> tuple[float, float]:
    """Of a program's value: the duality gap, and what the dual's residual and rounding may add."""
    residual = program.cost - program.pull(dual)
    rounding = ROUNDING * (np.abs(program.offset) @ np.abs(dual))
    gap = abs(float(primal[0] + program.offset @ dual))
    return gap, float(np.abs(residual) @ np.abs(primal) + rounding)


def exact_gain(setting: LevelRows, dual: Array, normal: Array) -> float | None:
    weighted = setting.b.pull(dual, len(normal))
    if not (overlap := weighted @ normal) > 0:
        return None
    gain = normal @ normal / overlap
    return gain if (np.abs(gain * weighted - normal) <= 1e-14 * np.abs(normal)).all() else None


def certificate_of(
    scaled: Scaled, setting: LevelRows, formulation: Formulation, dual: Array
) -> Certificate:
    """The dual of a level program, in the user's units."""
    pencil = setting.pencil
    stop = pencil.height + pencil.x_height
    y, w, rest = dual[: pencil.height], dual[pencil.height : stop], dual[stop:]
    v = np.zeros(pencil.height) if formulation.margin is None else rest[: pencil.height]
    if formulation.form.is_normalized:
        of_normalization = max(rest[formulation.row_of_normalization], 0)
        if formulation.form is Form.MEAN:
            v = v + of_normalization * setting.frame.eta
        else:  # the multiplier of tau >= 0 would only cancel the constant, which is the surplus
            w = np.append(w[:-1], 0) + of_normalization * setting.slack_weights
    y = y * setting.is_live * scaled.rows / setting.divisors
    w, v = w * setting.x_weights * scaled.x_rows, v * scaled.rows / setting.frame.sizes
    return Certificate(setting.level, y, w, v)
