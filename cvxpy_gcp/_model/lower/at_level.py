"""Lowers constraints that are convex at each fixed level, in whatever way they hold it."""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from ..._cvxpy.internals import store_value, values_kept
from ..._cvxpy.trees import (
    holds,
    is_atom,
    known_sign,
    nodes,
    only_holds,
    own_domain,
    substituted,
    unmarked,
    with_arguments,
)
from ..._linalg.types import Array
from ..declare import native
from ..declare.membership import InCone, dense, is_opaque
from ..declare.statement import Replacement, Statement
from .dqcp import UnknownAtomError
from .lower import lower
from .model import Model

Signs = tuple[int, ...]  # of the functions of the level; zero where none is needed


class Slices:
    """The constraints, with a parameter for each function of the level.

    Raises a DQCPError if those are not convex. `model` holds the objective, and the constraints
    that only bound the level.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self._level = level = unmarked(statement.level)
        atoms = [n for n in nodes(*statement.constraints) if is_atom(n) and only_holds(n, level)]
        constraints = [*statement.constraints, *(c for atom in atoms for c in own_domain(atom))]
        limits = {id(c): c for c in constraints if only_holds(c, level) and self._is_limit(c)}
        self.model = lower(replace(statement, constraints=list(limits.values())))
        self._constraints = [c for c in constraints if id(c) not in limits]
        self._functions: dict[int, cp.Expression] = {}  # the largest that hold only the level
        self._sliced: dict[Signs, tuple[Model, list[list[cp.Parameter]]]] = {}
        self._with_images({})
        self._needs_signs = self._check_convexity()

    def at(self, level: float) -> Model:
        """Return the convex model of the constraints, with its parameters set for that level.

        Raises FloatingPointError at a pole, and DQCPError if a function has the wrong sign there.
        """
        variable = self._level
        with values_kept([variable]), np.errstate(all="ignore"):
            store_value(variable, np.full(variable.shape, self.model.orientation * level))
            values = [dense(f.value).reshape(f.shape) for f in self._functions.values()]
        if not all(np.isfinite(value).all() for value in values):
            raise FloatingPointError
        model, images = self._model(tuple(map(_sign_of, values)) if self._needs_signs else ())
        for parts, value in zip(images, values):
            for parameter, part in zip(parts, (value.real, value.imag)):
                store_value(parameter, part)
        return model

    def _model(self, signs: Signs) -> tuple[Model, list[list[cp.Parameter]]]:
        """Return the model for these signs, and the real and imaginary part of each function."""
        if signs not in self._sliced:
            parts, images = [], {}
            for k, (key, function) in enumerate(self._functions.items()):
                sign = signs[k] if signs and function.is_real() else 0
                real = cp.Parameter(function.shape, nonneg=sign > 0, nonpos=sign < 0)
                parts.append([real] if function.is_real() else [real, cp.Parameter(function.shape)])
                images[key] = real if function.is_real() else real + 1j * parts[-1][1]
            constraints, replacements = self._with_images(images)
            statement = Statement.of(cp.Problem(cp.Minimize(0), constraints))
            statement.replacements = replacements
            self._sliced[signs] = lower(statement), parts
        return self._sliced[signs]

    def _with_images(
        self, images: dict[int, cp.Expression]
    ) -> tuple[list[cp.Constraint], list[Replacement]]:
        """Return the constraints with each function replaced by its image. Note the functions."""

        def image(node: cp.Expression) -> cp.Expression | None:
            if only_holds(node, self._level):
                return images.get(id(node), self._functions.setdefault(id(node), node))
            return None if holds(node, self._level) else node

        constraints, replacements = [], []
        for constraint in self._constraints:
            if is_opaque(constraint):
                members = constraint._memberships()
                parts = [InCone(substituted(m.expression, image), m.cone, None) for m in members]
                replacements.append(
                    Replacement(constraint, parts, partial(native.dual_from, constraint))
                )
            else:
                parts = [
                    with_arguments(constraint, [substituted(a, image) for a in constraint.args])
                ]
            constraints += parts
        return constraints, replacements

    def _is_limit(self, constraint: cp.Constraint) -> bool:
        try:
            return not lower(replace(self.statement, constraints=[constraint])).has_pencils
        except cp.error.DQCPError:
            return False

    def _check_convexity(self) -> bool:
        """Return whether convexity needs the functions' signs. An unknown one is tried each way."""
        known = [known_sign(function) for function in self._functions.values()]
        for signs in ((), *(tuple(sign or side for sign in known) for side in (1, -1))):
            try:
                self._model(signs)
                return bool(signs)
            except (cp.error.DQCPError, UnknownAtomError) as error:
                refusal = error
        raise cp.error.DQCPError(str(refusal))


def _sign_of(value: Array) -> int:
    return 1 if np.all(value.real >= 0) else -1 if np.all(value.real <= 0) else 0
