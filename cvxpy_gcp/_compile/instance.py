"""A compiled model at the parameters' present values, and the way back to the user's variables."""

from math import inf, isnan
from typing import Any

import cvxpy as cp
import numpy as np

from .._base.types import Array
from .._conic.solvers import Shape, Solvers
from .._declare.membership import ConeConstraint, dense
from .._lower.model import Model
from .._lower.wrappers import Chain
from .._search.evidence import Evidence
from .._search.goal import ZERO, Goal
from .._theta.oracle import ConicOracle
from .._theta.scaling import scale
from .assemble import Assembler
from .compile import Compiled
from .limits import level_range


class Compilation:
    """What is kept from one solve to the next."""

    def __init__(self, model: Model, options: dict[str, Any]) -> None:
        self.model, self.options = model, options
        self.assembler = Assembler(model, Compiled(model, options))

    def instance(self, eps: float | None) -> "Instance":
        matrix = self.assembler.compiled.matrix()
        if matrix is None:  # a problem that is not DPP can change its shape with its parameters
            self.assembler = Assembler(self.model, Compiled(self.model, self.options))
            matrix = self.assembler.compiled.matrix()
        return Instance(self.assembler, matrix, eps)


class Instance:
    """The numbers for one solve."""

    def __init__(self, assembler: Assembler, matrix: Any, eps: float | None) -> None:
        self.assembler, self.model = assembler, assembler.model
        self.matrix, self.symmetry = matrix, assembler.symmetry(matrix)
        self.pencil = assembler.pencil(matrix, self.symmetry)
        self.scaled = scale(self.pencil)
        self.floor, self.ceiling = level_range(self.model)
        self.outer = outer = Chain(self.model.outer)
        self.is_stepwise = outer.is_stepwise or self.pencil.is_stepwise
        unit = 1.0 if self.pencil.bends else float(self.scaled.pencil.units[0])
        self.goal = Goal(eps, unit)
        if not outer.is_identity:
            self.goal = Goal(
                eps,
                unit,
                value=lambda level: np.asarray(outer.value(np.float64(level))).item(),
                level=lambda value: np.asarray(outer.inverse(np.float64(value))).item(),
                stepwise=outer.is_stepwise,
            )
        self._assigned: tuple[Any, float, float] | None = None

    def oracle(self, solver: Any, options: dict[str, Any], as_in_paper: bool) -> ConicOracle:
        pencil = self.scaled.pencil
        shape = Shape(pencil.cones + pencil.constraints, pencil.width, len(pencil.integers) > 0)
        solvers = Solvers(solver, options, shape)
        xi = self._given_xi() * self.scaled.rows if as_in_paper else None
        return ConicOracle(pencil, solvers, self.goal, self._confirm, xi)

    def point(self, evidence: Evidence) -> Array:
        """The evidence's z, in the model's units and with tau = 1."""
        z = evidence.point.iterate.z
        return self.scaled.columns * z / z[-1]

    def assign(self, evidence: Evidence, level: float) -> float:
        """Put the point into the user's variables. Returns sign * objective there.

        At a step, or at the edge of a domain, the solver's last digits decide the objective. So a
        point that falls short of its level is tried again without them.
        """
        if self._assigned and self._assigned[0] is evidence.point and self._assigned[1] == level:
            return self._assigned[2]
        z = self.point(evidence)
        value = self._store(z, level)
        is_at_edge = self.model.outer and level - self.floor <= ZERO * self.goal.unit
        if self.is_stepwise or is_at_edge or not self._meets(value, level):
            decade = 10 ** np.floor(np.log10(np.maximum(self.scaled.columns, np.abs(z))))
            if (rounded := self._store(np.round(z / decade, 8) * decade, level)) <= value:
                value = rounded
            else:
                self._store(z, level)
        self._assigned = (evidence.point, level, value)
        return value

    def _confirm(self, evidence: Evidence) -> float:
        """Evaluate the user's own objective at the point."""
        level = evidence.upper
        if not self.model.is_strict:
            return level
        value = self.assign(evidence, level)
        if self._meets(value, level):
            return (
                self.floor if self.floor > -inf and value <= self.goal.value(self.floor) else level
            )
        return self.goal.level(value) if value < inf else inf

    def _meets(self, value: float, level: float) -> bool:
        """Is the objective's value as good as its level promised?"""
        promised = self.goal.value(level)
        return value <= promised + 0.1 * self.goal.tolerance(promised, promised)

    def _store(self, z: Array, level: float) -> float:
        model, compiled = self.model, self.assembler.compiled
        values = compiled.values(z)
        for variable in compiled.variables:
            variable.save_value(values[variable.id])
        for variable in model.variables:
            if variable.id not in values:  # nothing depends on it
                variable.save_value(variable.project(np.zeros(variable.shape)))
        if model.level is not None:
            model.level.save_value(np.full(model.level.shape, model.orientation * level))
        if abs(level) < inf:
            for source, _ in model.sources:
                if isinstance(source, ConeConstraint):
                    source._complete()
        return objective_value(model.objective, model.sign)

    def _given_xi(self) -> Array:
        xi = self.pencil.axis.copy()
        for placed in self.assembler.branches:
            if (member := placed.branch.membership) is not None:
                xi[placed.rows] = member.cone._pack(member.real_xi()).ravel()
        return xi


def objective_value(objective: cp.Expression, sign: int) -> float:
    """Sign times the objective at the variables' values; inf outside its domain."""
    try:
        with np.errstate(all="ignore"):
            value = sign * float(np.real(dense(objective.value)).item())
    except np.linalg.LinAlgError:
        return inf
    return inf if isnan(value) else value
