"""One solve at one level, read as theta, slope, a lower bound and a point."""

from dataclasses import dataclass
from math import inf, nan, nextafter

import numpy as np

from .._base.types import Array
from .._conic.program import Program, Reply
from . import certificates
from .points import Iterate, Verdict
from .programs import Form, Scheme, Setting, split_dual


@dataclass(frozen=True)
class Reading:
    """Theta and its error are in the program's own units."""

    iterate: Iterate
    verdict: Verdict
    dual: Array | None  # of the pencil's rows
    x_dual: Array | None
    b_dual: Array | None  # of b in K, if that was imposed
    theta: float  # -inf if r is on its floor
    error: float
    slope: float
    lower: float
    is_linear: bool  # theta is exactly linear, so this dual is the optimum's
    form: Form

    @property
    def setting(self) -> Setting:
        return self.iterate.setting

    @property
    def is_positive(self) -> bool:
        return self.lower > self.setting.level

    @property
    def is_degenerate(self) -> bool:
        """Is the iterate a direction, or is its b singular?"""
        z = self.iterate.z
        return z[-1] < 1e-6 * np.abs(z).max() or self.iterate.is_nearly_singular

    def doubt(self, below: "Reading | None") -> float:
        """By how much the point's level may exceed the level tried, which it meets to tolerance.

        The dual of a solve below the optimum says what its shortfall is worth as a level.
        """
        shortfalls = self.iterate.shortfalls()
        if shortfalls is None:
            return inf
        if below is None or below.dual is None or not shortfalls.any():
            return 0.0
        weights = below.dual * self.setting.frame.sizes / below.setting.frame.sizes
        rate = weights @ self.iterate.b
        return (
            float(2 * weights @ (shortfalls * self.setting.pencil.axis) / rate) if rate > 0 else inf
        )

    @property
    def is_negative(self) -> bool:
        return self.theta < -self.error


def read(
    setting: Setting,
    program: Program,
    reply: Reply,
    scheme: Scheme,
    tolerance: float,
) -> Reading:
    assert reply.primal is not None
    pencil, level = setting.pencil, setting.level
    form, normal, floor, _ = scheme
    z, free = np.ones(pencil.width), len(reply.primal) - 1  # tau may have been left out
    z[:free] = reply.primal[1:] * setting.frame.columns[:free]
    z[pencil.integers] = np.round(z[pencil.integers])
    iterate = Iterate(setting, z, tolerance)
    dual = x_dual = b_dual = None
    if reply.dual is not None and not len(pencil.integers):
        dual, x_dual, b_dual = split_dual(setting, reply.dual, scheme)
    verdict = iterate.verdict(x_dual)
    theta = float(reply.primal[0])
    proven, error = certificates.dual_bound(program, reply, _growth(setting, theta))
    error = max(error, verdict.noise)
    if floor is not None and theta < -0.999 * floor:
        return Reading(iterate, verdict, None, None, None, -inf, 0.0, nan, -inf, False, form)
    lower, is_linear = (nextafter(level, inf) if proven > 0 else -inf), False
    if dual is None:  # the secant to the point's own level, which makes Newton's step Dinkelbach's
        slope = -theta / (verdict.level - level) if verdict.level != level else nan
    else:
        rates = pencil.rates(np.where(setting.is_live, setting.levels, inf))
        slope = -float(dual @ (rates * iterate.b / setting.units))
        if not pencil.bends and form is not Form.DEFINITE and proven > -inf:
            gain = certificates.exact_gain(setting, dual, normal)
            is_linear = gain is not None
            if gain is None and proven > 0 and form is Form.MEAN:
                gain = certificates.least_gain(setting, dual)
            if gain:
                lower = max(lower, level + proven * gain * setting.units[0])
    return Reading(
        iterate, verdict, dual, x_dual, b_dual, theta, error, slope, lower, is_linear, form
    )


def _growth(setting: Setting, theta: float) -> float:
    """How much larger than the reply a point that meets the level might be.

    Far below the scale of a, its terms sink under the solver's tolerance, and a small point passes
    for optimal. One that reaches the level is as much larger as the level is, or under a square
    root the square of that.
    """
    depth = float(np.max(-setting.levels / setting.pencil.units))
    return depth**2 if depth > 30 and theta > 0.01 else 1.0
