"""A compiled model at the parameters' present values, and the way back to the user's variables."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from .._base.types import Array
from .._declare.membership import ConeConstraint
from .._declare.residual import objective_value, residual
from .._lower.model import Model
from .._lower.wrappers import Chain
from .._search.goal import Goal
from .._theta.scaling import scale
from .._verify import TOLERANCE, Point
from .assemble import Assembler
from .compile import Compiled
from .limits import level_range

SLACK = 0.1  # of the closed bracket: by which the objective, in floats, may exceed a point's level


class Compilation:
    """What is kept from one solve to the next."""

    def __init__(self, model: Model, options: dict[str, Any]) -> None:
        self.model, self.options = model, options
        self.assembler = Assembler(model, Compiled(model, options))

    def instance(self, eps: float | None, imposes_b: bool = True) -> "Instance":
        matrix = self.assembler.compiled.matrix()
        if matrix is None:  # a problem that is not DPP can change its shape with its parameters
            self.assembler = Assembler(self.model, Compiled(self.model, self.options))
            matrix = self.assembler.compiled.matrix()
        return Instance(self.assembler, matrix, eps, imposes_b)


class Instance:
    """The numbers for one solve."""

    def __init__(
        self, assembler: Assembler, matrix: Any, eps: float | None, imposes_b: bool
    ) -> None:
        self.assembler, self.model = assembler, assembler.model
        self.matrix, self.symmetry = matrix, assembler.symmetry(matrix)
        self.pencil = assembler.pencil(matrix, self.symmetry)
        if not imposes_b:
            self.pencil = replace(self.pencil, holds_b=self.pencil.is_rigid & self.pencil.holds_b)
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
        self._assigned: tuple[Array, float, tuple[float, float]] | None = None

    def check(self, point: Point) -> float:
        """The point's level by the user's own constraints and objective; inf if it has none."""
        level = point.level
        if level == -inf:
            return level
        value, violation = self.assign(point.z, level)
        if not (violation <= TOLERANCE and value < inf):
            return inf
        if self.model.level is not None:
            return level
        if self.floor > -inf and value <= self.goal.value(self.floor):
            return self.floor
        promised = self.goal.value(level)
        is_met = value <= promised + SLACK * self.goal.tolerance(promised, promised)
        return level if is_met else self.goal.level(value)

    def assign(self, z: Array, level: float) -> tuple[float, float]:
        """Put the point into the user's variables. Returns sign * objective, and the residual."""
        if self._assigned and self._assigned[0] is z and self._assigned[1] == level:
            return self._assigned[2]
        model, statement, compiled = self.model, self.model.statement, self.assembler.compiled
        values = compiled.values(z)
        for variable in compiled.variables:
            variable.save_value(values[variable.id])
        for variable in statement.variables:
            if variable.id not in values:  # nothing depends on it
                variable.save_value(variable.project(np.zeros(variable.shape)))
        if model.level is not None:
            model.level.save_value(np.full(model.level.shape, model.orientation * level))
        for variable, value, _ in statement.aliases:
            variable.save_value(np.reshape(value.value, variable.shape))
        for source, _ in model.sources:
            if isinstance(source, ConeConstraint):
                source._complete()
        value = objective_value(statement.written_objective, model.sign)
        if self.pencil.is_step.all():  # CVXPY's length takes a small entry for zero; we do not
            value = max(value, self.goal.value(level))
        found = value, residual(statement.written)
        self._assigned = (z, level, found)
        return found

    def given_xi(self) -> Array:
        """The paper's, in natural units."""
        xi = self.pencil.axis.copy()
        for placed in self.assembler.branches:
            if (member := placed.branch.membership) is not None:
                xi[placed.rows] = member.cone._pack(member.real_xi()).ravel()
        return xi * self.scaled.rows
