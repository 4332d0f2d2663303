"""Dual values for the user's own constraints, in CVXPY's sign convention."""

from typing import Any

import numpy as np

from .._cvxpy.internals import values_kept
from .._cvxpy.trees import holds
from .._linalg.types import Array
from .._model.compile.assemble import fixed_levels
from .._model.compile.instance import Instance
from .._model.compile.limits import interval
from .._model.declare import native
from .._model.declare.residual import objective_value
from .._model.declare.statement import Alias, Statement
from .._model.lower.model import Branch
from .._model.lower.wrappers import Chain
from ..cones import Nonnegative
from .optimum import Multipliers, Optimum

STEP = 1e-5  # of a central difference, as a share of the value
KINK = 1e-2  # of that difference: a second one this large shows that there is no derivative


def dual_values(optimum: Optimum) -> dict[int, Any]:
    """Return the dual values by constraint id. A constraint without one is absent or None."""
    instance, multipliers, rate = optimum.instance, optimum.multipliers, optimum.rate
    if multipliers is None or not np.isfinite(rate):
        return {}
    compiled = instance.assembler.compiled
    x = rate * multipliers.x
    duals = compiled.duals(optimum.z, x)
    duals |= _of_sublevels(optimum, x, rate * multipliers.pencil)
    by_branch = _of_limits(optimum, multipliers, rate)
    by_branch |= {
        id(p.branch): rate * multipliers.pencil[p.rows] for p in instance.assembler.branches
    }
    by_branch |= {id(p.branch): x[p.rows] for p in instance.assembler.sublevels}
    for source, branches in instance.model.sources:
        if all(id(branch) in by_branch for branch in branches):
            parts = [_in_own_shape(branch, by_branch[id(branch)]) for branch in branches]
            duals[source.id] = native.dual_from(source, parts)
    return as_written(duals, instance.model.statement)


def farkas_duals(instance: Instance, w: Array) -> dict[int, Any]:
    """Return the certificate that a convex problem is infeasible, with the constant -1."""
    pencil = instance.pencil
    w = w / (abs(pencil.x.pull(w, pencil.width)[-1]) or 1)
    return instance.assembler.compiled.duals(np.zeros(pencil.width), w)


def as_written(duals: dict[int, Any], statement: Statement) -> dict[int, Any]:
    for source, parts, dual_from in reversed(statement.replacements):
        found = [duals.get(part.id) for part in parts]
        duals[source.id] = None if any(dual is None for dual in found) else dual_from(found)
    for alias in reversed(statement.aliases):
        if alias.equation is not None:
            duals[alias.equation.id] = _of_alias(alias, duals, statement)
    return duals


def _of_alias(alias: Alias, duals: dict[int, Any], statement: Statement) -> Any:
    """Return the multiplier that makes the Lagrangian stationary in an eliminated scalar."""
    variable, equation = alias.variable, alias.equation
    assert equation is not None
    holders = [c for c in [*statement.written, *alias.bounds] if holds(c, variable)]
    written = next((c for c in holders if c.id == equation.id), equation)
    others = [c for c in holders if c is not written]

    def parts(value: Any) -> Array:
        variable.save_value(value)
        terms = [native.lagrangian_term(c, duals.get(c.id)) for c in others]
        rest = objective_value(statement.written_objective, statement.sign)
        return np.array([rest + np.sum(np.array(terms, float)), np.sum(written.expr.value)])

    centre = variable.value
    step = STEP * (np.abs(centre).max() or 1)
    with values_kept([variable]):
        below, at, above = (parts(centre + side * step) for side in (-1, 0, 1))
    (rest, own), kink = above - below, (above - 2 * at + below)[0]
    is_smooth = abs(kink) <= KINK * abs(rest) + np.finfo(float).eps * 10 * abs(at[0])
    return np.full(written.shape, -rest / own)[()] if variable.size == 1 and is_smooth else None


def _in_own_shape(branch: Branch, rows: Array) -> Array:
    assert branch.membership is not None
    return branch.membership.complex_dual(branch.cone._unpack(rows, branch.a.shape))


def _of_sublevels(optimum: Optimum, x: Array, y: Array) -> dict[int, Any]:
    """Return the duals of quasiconvex constraints. Raising a bound adds g' * b to its rows."""
    assembler = optimum.instance.assembler
    duals: dict[int, Any] = {}
    sublevels = [
        (sublevel, placed, x)
        for sublevel, placed in zip(assembler.model.sublevels, assembler.sublevels)
        if sublevel.branch.membership is None
    ]
    places = {id(placed.branch): placed for placed in assembler.branches}
    sublevels += [(sublevel, places[id(own)], y) for sublevel, own in assembler.model.epigraphs]
    compiled_rows = optimum.instance.matrix @ optimum.z if sublevels else x
    for sublevel, placed, dual in sublevels:
        source, chain = sublevel.source, Chain(sublevel.branch.wrappers)
        total = duals.setdefault(source.id, np.zeros(source.shape))
        if total is None or chain.is_stepwise:
            duals[source.id] = None
            continue
        b = placed.b.shifted(-placed.rows.start).times(compiled_rows, placed.height)
        if dual is y and (whole := Chain(placed.branch.wrappers)).is_affine:
            b = b * whole.slope(0.0)  # the pencil has this factor multiplied into its rows
        weights = (dual[placed.rows] * b).reshape(len(sublevel.owners), -1).sum(1)
        levels = fixed_levels(sublevel)
        slopes = chain.slope(levels)
        rates = np.divide(
            weights, slopes, out=0 * weights, where=np.isfinite(levels) & (slopes > 0)
        )
        added = np.bincount(sublevel.owners, rates, source.size).reshape(source.shape, order="F")
        duals[source.id] = total + added
    return duals


def _of_limits(optimum: Optimum, multipliers: Multipliers, rate: float) -> dict[int, Array]:
    """Return the duals of the bounds on the level. Only an active linear one is not zero."""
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
            chain = Chain(branch.wrappers)
            slope = chain.slope(chain.inverse(np.float64(optimum.level)))
            dual[active[0]] = rate * slope / b[active[0], 0]
        duals[id(branch)] = dual
    return duals
