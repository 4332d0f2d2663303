"""The versions of a solver's dual that may pass the verifier, from the cheapest on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.geometry import NonnegativeCone, PSDCone
from ..._linalg.types import Array
from ..._solvers.program import Program
from ..._verify.cones import inside_dual
from ..posing.programs import Form, Formulation, LevelRows, level_program
from ..refinement.affine_scaling import affinely_scaled, suits_affine_scaling
from ..refinement.damped import damped_solution
from ..refinement.effort import Effort
from ..refinement.equations import Cuts, Equations
from ..refinement.polish import polished

# Cuts for `polished`, to be tried in turn, as the dual's rank is unknown.
INACTIVE = (Cuts(1e-11, 1e-6), Cuts(1e-9, 1e-3), Cuts(1e-15, 0.0))


def versions(
    setting: LevelRows, formulation: Formulation, program: Program, dual: Array, effort: Effort
) -> Iterator[tuple[Formulation, Program, Array]]:
    """A level program's dual and its refinements, each with the program that it belongs to."""
    dual = without_floor(dual, formulation)
    yield formulation, program, dual
    easier = easier_task(setting, formulation, program, dual)
    suits = suits_affine_scaling(easier.program)
    is_inside = suits and inside_dual(easier.program.blocks, easier.dual)
    if is_inside:
        yield easier.formulation, easier.program, easier.affinely_scaled(effort)
    if easier.dual is not dual:
        yield easier.formulation, easier.program, easier.polished(effort)
    on_faces = _on_faces(program, dual, program.cost, effort)
    yield formulation, program, next(on_faces)
    if suits and not is_inside:  # a penalty took it outside, so its face is the likelier
        yield easier.formulation, easier.program, easier.affinely_scaled(effort)
    for refined in on_faces:
        yield formulation, program, refined


class Task(NamedTuple):
    """To refine `dual` until its pull is `cost`."""

    formulation: Formulation
    program: Program
    dual: Array
    cost: Array
    cuts: Cuts

    def affinely_scaled(self, effort: Effort) -> Array:
        return affinely_scaled(self.program, self.dual, self.cost, effort.budget)

    def polished(self, effort: Effort) -> Array:
        return polished(self.program, self.dual, self.cost, self.cuts, effort)


def easier_task(
    setting: LevelRows, formulation: Formulation, program: Program, dual: Array
) -> Task:
    """With a part of the dual set free, if there is one to free."""
    blocks = setting.pencil.constraints if formulation.form is Form.SLACK else setting.pencil.cones
    has_matrices = any(isinstance(block.geometry, PSDCone) for block in blocks)
    is_normalized = formulation.form.is_normalized and dual[formulation.row_of_normalization] > 0
    if not (has_matrices and is_normalized):
        return Task(formulation, program, dual, program.cost, INACTIVE[0])
    other, freed = _half_freed(setting, formulation, dual)
    wider = program if other is formulation else level_program(setting, other)
    cost = program.cost + wider.pull(freed) - program.pull(dual)
    cost[1:-1] = 0
    row = len(freed) + other.row_of_normalization  # its multiplier must keep its sign
    blocks = [
        b._replace(geometry=NonnegativeCone()) if b.rows == slice(row, row + 1) else b
        for b in wider.blocks
    ]
    return Task(other, replace(wider, blocks=blocks), freed, cost, INACTIVE[-1])


def _half_freed(
    setting: LevelRows, formulation: Formulation, dual: Array
) -> tuple[Formulation, Array]:
    """The normalization's multiplier gives v, or a part of w, along one direction alone.

    The verifier takes any member of the cone, so half of it is set free. That half lies well inside,
    and absorbs a residual in one step.
    """
    height, start = setting.pencil.height, setting.pencil.height + setting.pencil.x_height
    freed, half = dual.copy(), dual[formulation.row_of_normalization] / 2
    freed[formulation.row_of_normalization] = half
    if formulation.form is Form.SLACK:
        freed[height:start] += half * setting.slack_weights
        return formulation, freed
    if formulation.margin is None:
        freed = np.insert(freed, start, np.zeros(height))
    freed[start : start + height] += half * setting.frame.eta
    return formulation._replace(margin=0.0), freed


def refinements(
    program: Program, dual: Array, cost: Array, effort: Effort, ranks: Sequence[Cuts] = INACTIVE
) -> Iterator[Array]:
    """The dual as it is, which does where the variables are bounded, and then polished."""
    yield dual
    if suits_affine_scaling(program):
        yield affinely_scaled(program, dual, cost, effort.budget)
    yield from _on_faces(program, dual, cost, effort, ranks)


def _on_faces(
    program: Program, dual: Array, cost: Array, effort: Effort, ranks: Sequence[Cuts] = INACTIVE
) -> Iterator[Array]:
    for cuts in ranks:
        yield polished(program, dual, cost, cuts, effort)
    yield damped_solution(Equations(program, cost), dual, INACTIVE[0], effort)


def without_floor(dual: Array, formulation: Formulation) -> Array:
    return np.append(dual[:-1], dual[-1] * (formulation.floor is None))
