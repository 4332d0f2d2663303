"""Dual values for the user's own constraints, in CVXPY's sign convention."""

from typing import Any

import numpy as np

from .._base.types import Array
from .._compile.assemble import fixed_levels
from .._compile.limits import interval
from .._declare import native
from .._lower.model import Branch
from .._lower.wrappers import Chain
from ..cones import Nonnegative
from .optimum import Multipliers, Optimum


def dual_values(optimum: Optimum) -> dict[int, Any]:
    """By constraint id. A constraint without a multiplier is left out, or has None."""
    instance, multipliers, rate = optimum.instance, optimum.multipliers, optimum.rate
    if multipliers is None or not np.isfinite(rate):
        return {}
    compiled = instance.assembler.compiled
    x = rate * multipliers.x
    duals = compiled.duals(optimum.z, x)
    duals |= _of_sublevels(optimum, x)
    by_branch = _of_limits(optimum, multipliers, rate)
    by_branch |= {
        id(p.branch): rate * multipliers.pencil[p.rows] for p in instance.assembler.branches
    }
    by_branch |= {id(p.branch): x[p.rows] for p in instance.assembler.sublevels}
    for source, branches in instance.model.sources:
        if all(id(branch) in by_branch for branch in branches):
            parts = [_in_own_shape(branch, by_branch[id(branch)]) for branch in branches]
            duals[source.id] = native.dual_from(source, parts)
    return duals


def _in_own_shape(branch: Branch, rows: Array) -> Array:
    assert branch.membership is not None
    return branch.membership.complex_dual(branch.cone._unpack(rows, branch.a.shape))


def _of_sublevels(optimum: Optimum, x: Array) -> dict[int, Any]:
    """Raising a quasiconvex constraint's bound adds g' * b to its rows."""
    assembler = optimum.instance.assembler
    duals: dict[int, Any] = {}
    sublevels = [
        pair for pair in zip(assembler.model.sublevels, assembler.sublevels)
        if pair[0].branch.membership is None
    ]  # fmt: skip
    compiled_rows = optimum.instance.matrix @ optimum.z if sublevels else x
    for sublevel, placed in sublevels:
        source, chain = sublevel.source, Chain(sublevel.branch.wrappers)
        total = duals.setdefault(source.id, np.zeros(source.shape))
        if total is None or chain.is_stepwise:
            duals[source.id] = None
            continue
        b = placed.b.shifted(-placed.rows.start).times(compiled_rows, placed.height)
        weights = (x[placed.rows] * b).reshape(len(sublevel.owners), -1).sum(1)
        levels = fixed_levels(sublevel)
        slopes = chain.slope(levels)
        rates = np.divide(
            weights, slopes, out=0 * weights, where=np.isfinite(levels) & (slopes > 0)
        )
        added = np.bincount(sublevel.owners, rates, source.size).reshape(source.shape, order="F")
        duals[source.id] = total + added
    return duals


def _of_limits(optimum: Optimum, multipliers: Multipliers, rate: float) -> dict[int, Array]:
    """Only the bound that the level rests on has a multiplier. A cone's is not determined here."""
    duals, is_unassigned = {}, multipliers.is_on_floor
    for limit in reversed(optimum.instance.model.limits):
        branch = limit.branch
        assert branch.b is not None
        b = branch.cone._pack(np.asarray(branch.b.value, float))
        dual = np.zeros(b.size)
        active = np.flatnonzero(interval(branch)[0] >= optimum.instance.floor)
        if is_unassigned and len(active):
            is_unassigned = False
            if not isinstance(branch.cone, Nonnegative):
                continue
            dual[active[0]] = rate / b[active[0], 0]
        duals[id(branch)] = dual
    return duals
