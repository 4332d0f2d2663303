"""A compiled model at the parameters' present values, and the way back to the user's variables."""

import copy
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy.internals import snapshot, stored_value
from ..._linalg.types import Array
from ..._search.goal import Goal
from ..._verify import TOLERANCE, Implications, Point
from ..lower.model import Model
from ..lower.wrappers import Chain
from .assemble import Assembler
from .compile import Compiled
from .limits import level_range
from .scaling import Scaled, scale, unscaled

RAY_STEPS = (0.0, 1.0, 1e3, 1e6)  # times the point's size: where a ray is checked
SLACK = 0.1  # of the closed bracket: by which the objective, in floats, may exceed a point's level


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


def goal_for(outer: Chain, eps: float | None, unit: float) -> Goal:
    """Return the search's goal for the objective outer(level)."""
    if outer.is_identity:
        return Goal(eps, unit)
    return Goal(
        eps,
        unit,
        value=lambda level: np.asarray(outer.value(np.float64(level))).item(),
        level=lambda value: np.asarray(outer.inverse(np.float64(value))).item(),
        stepwise=outer.is_stepwise,
    )


class _Assigned(NamedTuple):
    """The last point that was put into the user's variables, and what was found there."""

    z: Array
    level: float
    found: tuple[float, float]
    values: list[tuple[Any, Any]]

    def is_intact(self, z: Array, level: float) -> bool:
        is_same = z is self.z and level == self.level
        return is_same and all(stored_value(variable) is value for variable, value in self.values)


class Instance:
    """The numbers for one solve."""

    def __init__(self, assembler: Assembler, matrix: Any, eps: float | None) -> None:
        self.assembler, self.model = assembler, assembler.model
        self.matrix, self.symmetry = matrix, assembler.symmetry(matrix)
        self.pencil = pencil = assembler.pencil(matrix, self.symmetry)
        is_mixed = pencil.is_ratio.any() and not pencil.is_strict
        if is_mixed and np.all(self.implications.depth_of_b[~pencil.is_ratio] > 0):
            self.pencil = replace(pencil, is_ratio=np.ones(pencil.height, bool))
        self.floor, self.ceiling = level_range(self.model)
        self.outer = outer = Chain(self.model.outer)
        self.is_stepwise = outer.is_stepwise or self.pencil.is_stepwise
        self._eps = eps
        self.is_checked_later = False  # by a caller, against the problem that this is a part of
        self._assigned: _Assigned | None = None

    @cached_property
    def scaled(self) -> Scaled:
        return scale(self.pencil)

    @cached_property
    def goal(self) -> Goal:
        unit = 1.0 if self.pencil.level_maps else float(self.scaled.pencil.units[0])
        return goal_for(self.outer, self._eps, unit)

    @cached_property
    def implications(self) -> Implications:
        return Implications(self.pencil)

    @property
    def rows_of_b_to_impose(self) -> Array:
        """A mask of the rows whose b must be in its cone, and is not kept there by X."""
        pencil, depth = self.pencil, self.implications.depth_of_b
        is_implied = np.where(pencil.is_ratio, depth > 0, depth >= 0)
        return pencil.holds_b & ~pencil.is_rigid & ~is_implied

    def with_free_b(self) -> "Instance":
        """Return the instance as it was written, in which only a ratio keeps b in its cone."""
        free, pencil = copy.copy(self), self.pencil
        holds_b = (pencil.is_rigid | pencil.is_ratio) & pencil.holds_b
        free.pencil = replace(pencil, holds_b=holds_b)
        free.scaled = replace(self.scaled, pencil=replace(self.scaled.pencil, holds_b=holds_b))
        return free

    def in_plain_units(self) -> "Instance":
        """Return the instance without our scaling, as a plain solve would see it."""
        plain = copy.copy(self)
        plain.scaled, plain.goal = unscaled(self.pencil), replace(self.goal, unit=1.0)
        return plain

    def check(self, point: Point) -> float:
        """Return the point's level by the user's own expressions, or inf if it fails them."""
        level = point.level
        if self.is_checked_later:
            return level
        if level == -inf:
            return level if self._is_bottomless(point) else inf
        value, violation = self.assign(point.z, level, point.noise)
        if not (violation <= TOLERANCE and value < inf):
            return inf
        if self.model.level is not None:
            return level
        if self.floor > -inf and value <= self.goal.value(self.floor):
            return self.floor
        promised = self.goal.value(level)
        is_met = value <= promised + SLACK * self.goal.tolerance(promised, promised)
        return level if is_met else self.goal.level(value)

    def _is_bottomless(self, point: Point) -> bool:
        """Whether the user's constraints hold along the point's ray, or at a very low level."""
        if point.ray is None:
            lowest = self.floor if self.floor > -inf else -RAY_STEPS[-1] * self.goal.unit
            return self.assign(point.z, lowest, point.noise)[1] <= TOLERANCE
        level, direction, speed = point.ray
        stride = np.abs(point.z).max() / np.abs(direction).max()
        for steps in stride * np.array(RAY_STEPS):
            z, lower = point.z + steps * direction, level - steps * speed
            if self.pencil.level_maps:  # then the ray lowers the function of the level
                lower = level
            value, violation = self.assign(z / z[-1], max(lower, self.floor), point.noise)
            if not (violation <= TOLERANCE and value < inf):
                return False
        return True

    def assign(self, z: Array, level: float, noise: float = 0.0) -> tuple[float, float]:
        """Put the point into the user's variables. Returns sign * objective, and the residual."""
        if self._assigned and self._assigned.is_intact(z, level):
            return self._assigned.found
        model, statement = self.model, self.model.statement
        self.store(z, statement.variables)
        if model.level is not None:
            model.level.save_value(np.full(model.level.shape, model.orientation * level))
        statement.complete()
        value = statement.value()
        if self.pencil.is_step.all():  # CVXPY's length takes a small entry for zero; we do not
            value = max(value, self.goal.value(level))
        found = value, statement.residual(noise)
        self._assigned = _Assigned(z, level, found, snapshot(statement.variables))
        return found

    def store(self, z: Array, variables: list[cp.Variable]) -> None:
        """Put z into the compiled variables, and clear the others among `variables`."""
        compiled = self.assembler.compiled
        values = compiled.values(z)
        for variable in [*variables, *compiled.variables]:
            variable.save_value(values.get(variable.id))

    def given_xi(self) -> Array:
        """Return the paper's fixed xi, in natural units."""
        xi = self.pencil.axis.copy()
        for placed in self.assembler.branches:
            if (member := placed.branch.membership) is not None:
                xi[placed.rows] = member.cone._pack(member.real_xi()).ravel()
        return xi * self.scaled.rows
