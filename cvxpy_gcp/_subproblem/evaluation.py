"""One solve at one level, read as theta and its slope. None of it is verified yet."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, nan

import numpy as np

from .._linalg.blocks import depths
from .._linalg.types import Array
from .._model.compile.scaling import Scaled
from .._solvers.program import Program, Reply
from .._verify import DualCertificate
from .programs import INTEGER_ZOOM, Formulation, LevelRows

TRUSTED_ERROR = 2e-9  # assumed of a solver that gives no duals: twice the tolerance that we set
DIRECTION = 1e-6  # with tau this far below the other entries, an iterate is a direction
SINGULAR = 1e-5  # b with an eigenvalue this far below its size is about to lose rank
CLEAR = 10.0  # a slope or a theta counts only if it is this many times its error
ROUNDING = 1e-15  # a few machine epsilons


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A solver's reply at one level. Theta and its error are in the program's own units."""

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
        cls,
        setting: LevelRows,
        formulation: Formulation,
        program: Program,
        reply: Reply,
        bias: float = 0.0,
    ) -> "Evaluation":
        """Read theta, its error and the iterate from a solver's reply."""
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
        value = float(-program.offset @ reply.dual)
        gap, rest = error_of(program, primal, reply.dual)
        return cls(
            setting,
            formulation,
            program,
            z,
            reply.dual,
            theta if bias else value,
            gap + rest + bias,
            -inf,
            gap,
            bias,
        )

    @property
    def is_positive(self) -> bool:
        return self.theta > self.error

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

    @property
    def root(self) -> float:
        """The level at which theta's tangent crosses zero; NaN if it does not descend."""
        return self.setting.level - self.theta / self.slope if self.slope < 0 else nan

    @cached_property
    def is_linear(self) -> bool:
        """Whether theta is linear, because <dual, b> is one constant on the normalized points.

        So it is for a single ratio, a common denominator or a constant b.
        """
        setting, normal = self.setting, self.formulation.normal
        if self.pencil_dual is None or setting.pencil.level_maps or self.formulation.frees_tau:
            return False
        normal = setting.pencil.origin if normal is None else normal
        weighted = setting.b.pull(self.pencil_dual, len(normal))
        if not (overlap := weighted @ normal) > 0:
            return False
        misfit = np.abs(normal @ normal / overlap * weighted - normal)
        return bool((misfit <= 10 * ROUNDING * np.abs(normal)).all())

    @property
    def is_direction(self) -> bool:
        return self.z[-1] < DIRECTION * np.abs(self.z).max()

    @property
    def is_nearly_singular(self) -> bool:
        return bool(self.b_depths.min() < SINGULAR)

    @property
    def is_outside(self) -> bool:
        """Whether b has clearly left its cone."""
        return bool(self.b_depths.min() < -SINGULAR)

    @cached_property
    def b_depths(self) -> Array:
        """The depth of b in its cone, as a share of b's size; one where it may leave."""
        pencil = self.setting.pencil
        touched = pencil.factors.rows(1.0 * pencil.is_touched)
        filled = self.b / (np.abs(self.b).max() or 1) + pencil.axis * (touched == 0)
        return np.where(pencil.holds_b, depths(pencil.cones, filled), 1.0)


def certificate_of(
    scaled: Scaled, setting: LevelRows, formulation: Formulation, dual: Array
) -> DualCertificate:
    """Return the dual of a level program in the user's units, without its normalization's part."""
    pencil = setting.pencil
    stop = pencil.height + pencil.x_height
    y, w, rest = dual[: pencil.height], dual[pencil.height : stop], dual[stop:]
    v = np.zeros(pencil.height) if formulation.margin is None else rest[: pencil.height]
    y = y * setting.is_live * scaled.rows / setting.divisors
    w, v = w * setting.x_weights * scaled.x_rows, v * scaled.rows / setting.frame.sizes
    return DualCertificate(setting.level, y, w, v)


def error_of(program: Program, primal: Array, dual: Array) -> tuple[float, float]:
    """Return the duality gap, and what the dual's residual and rounding may add to the error."""
    residual = program.cost - program.pull(dual)
    rounding = ROUNDING * (np.abs(program.offset) @ np.abs(dual))
    gap = abs(float(primal[0] + program.offset @ dual))
    return gap, float(np.abs(residual) @ np.abs(primal) + rounding)
