"""What a solver's dual vector proves, measured here and not taken on the solver's word."""

from math import inf
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._conic.program import Outcome, Program, Reply
from .._data.pencil import depths
from .polish import polished
from .programs import Setting

UNCERTIFIED_ERROR = 2e-6  # of a solver that gives no duals, in the zoomed units of theta


class Bound(NamedTuple):
    """On a program's value."""

    proven: float  # the value is at least this
    error: float  # the likely error of the solver's own value


def dual_bound(program: Program, reply: Reply, growth: float = 1.0) -> Bound:
    """It holds if a solution is no more than `growth` times as large as the reply, or so."""
    primal, dual = reply.primal, reply.dual
    assert primal is not None
    if reply.outcome is not Outcome.SOLVED:
        return Bound(-inf, inf)
    if dual is None or len(program.integers):
        return Bound(float(primal[0]) - UNCERTIFIED_ERROR, UNCERTIFIED_ERROR)
    bound = _bound(program, primal, dual, growth)
    if bound.proven <= 0 < primal[0] - 1e-10:
        better = _bound(program, primal, polished(program, dual), growth)
        return better if better.proven > 0 else bound
    return bound


def _bound(program: Program, primal: Array, dual: Array, growth: float) -> Bound:
    """The dual objective, less what its residual may hide.

    The residual acts on the true solution, taken to differ from the reply's by its own size. A
    rough solve does not know that size well either, and gets a wider margin or none.
    """
    residual, size = program.cost - program.pull(dual), max(np.abs(primal).max(), 1)
    terms, value = residual * primal, float(-program.offset @ dual)
    hidden = max(-terms.sum(), 0) + 2 * np.sqrt(terms @ terms) + np.abs(residual).max() * size
    rounding = 1e-15 * (np.abs(program.offset) @ np.abs(dual) + size)
    roughness = hidden / max(abs(value), 1)
    margin = hidden * growth * min(max(roughness / 1e-7, 1), 30) + rounding
    proven = value - margin if roughness < 0.01 else -inf
    return Bound(float(proven), float(abs(primal[0] - value) + hidden + rounding))


def proves_infeasibility(program: Program, reply: Reply, setting: Setting, xi: Array) -> bool:
    """Does Farkas's certificate rule out every point within a million natural units?

    It must do so without the rows that r relaxes. Some r always satisfies those, but where xi is
    nearly singular it is so large that a solver gives up.
    """
    pencil = setting.pencil
    is_rigid = pencil.factors.rows(1.0 * (pencil.factors.largest(np.abs(xi)) == 0)) > 0
    if reply.dual is None:  # CVXPY passes on only the verdict of other solvers
        return bool(np.all(depths(pencil.cones, xi + pencil.axis * is_rigid)[~is_rigid] > 1e-4))
    dual = reply.dual.copy()
    dual[: pencil.height] *= is_rigid
    gain = -program.offset @ dual
    return bool(gain > 0 and np.abs(program.pull(dual)).max() <= 1e-6 * gain)


def violation(program: Program, primal: Array) -> float:
    return -float(depths(program.blocks, program.rows(primal)).min())


def exact_gain(setting: Setting, dual: Array, normal: Array) -> float | None:
    """If <dual, b> is one constant on the normalized points, its inverse. Theta is then linear.

    So it is for a single ratio, a common denominator or a constant b.
    """
    weighted = setting.b.transposed().times(dual, len(normal))
    overlap = weighted @ normal
    if not overlap > 0:
        return None
    gain = normal @ normal / overlap
    return gain if np.all(np.abs(gain * weighted - normal) <= 1e-12 * np.abs(normal)) else None


def least_gain(setting: Setting, dual: Array) -> float:
    """The least of <eta, b> / <dual, b> over the cone.

    The dual proves <dual, t*b - a> <= -theta * <eta, b> on X. So no level is below t, plus
    theta times this.
    """
    pencil, most = setting.pencil, 0.0
    eta, dual = setting.frame.eta + pencil.axis * ~pencil.support, dual * pencil.support
    for block in pencil.cones:
        if not block.geometry.self_dual:
            return 0.0
        ratios = block.geometry.least_level(block.of(eta), block.of(dual), np.ones(block.number))
        most = max(most, ratios.max())
    return 1 / most if 0 < most < inf else 0.0
