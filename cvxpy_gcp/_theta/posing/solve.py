"""One solve of a level program, through the views that the plan asks for."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ..._linalg.blocks import axis_of
from ..._solvers.program import Program, Reply
from ..._solvers.solvers import Solvers
from .evaluation import Evaluation, errors
from .interior import Face
from .poser import Poser
from .preconditioner import Preconditioner
from .programs import Formulation, LevelRows, level_program

PRICED = 200  # slacks that get the whole penalty. More share it, or it would move the optimum
FINEST_PRECONDITIONED = 1e-10  # its digits come on top of the iterate's


class Solve(NamedTuple):
    """The reply is in the program's own coordinates, whatever the solver saw."""

    setting: LevelRows
    formulation: Formulation
    program: Program
    reply: Reply
    is_tightened: bool = False  # the solver was kept inside the constraints
    is_altered: bool = False  # so, or to a face: its word is then about another problem
    bias: float = 0.0  # of the dual's value, by a penalty
    seen_error: float = inf  # of theta, in the coordinates of a preconditioner

    def evaluation(self) -> Evaluation:
        evaluation = Evaluation.of(self.setting, self.formulation, self.program, self.reply)
        is_overstated = self.seen_error < evaluation.error  # as it is at a graded point
        if not (self.bias or is_overstated) or evaluation.dual is None or self.reply.primal is None:
            return evaluation
        error = min(evaluation.error, self.seen_error) + self.bias
        return replace(evaluation, theta=float(self.reply.primal[0]), error=error, bias=self.bias)


def solve_level(
    poser: Poser, solvers: Solvers, setting: LevelRows, formulation: Formulation, accuracy: float
) -> Solve:
    seen = program = level_program(setting, formulation)
    preconditioner, near = None, None
    if poser.is_preconditioned:
        around = poser.neighbourhood(setting, formulation, program)
        preconditioner = Preconditioner.at(program, around, solvers.is_costly)
        seen = preconditioner.program
        accuracy = solvers.accuracy(max(accuracy / preconditioner.unit, FINEST_PRECONDITIONED))
    elif solvers.is_costly and poser.has_iterate and not poser.plan.on_face:
        # From a start near the boundary, the gap would close long before the dual is feasible.
        near = poser.neighbourhood(setting, formulation, program, is_wide=True)
    posed = poser.tightened(seen, formulation, accuracy)
    is_tightened = posed is not seen and not np.array_equal(posed.offset, seen.offset)
    face = Face.of(posed, poser.face) if poser.plan.on_face else None
    posed = face.program if face else posed
    reply, bias = _penalized(
        posed, poser.penalty(), lambda final: solvers.solve(final, accuracy, near)
    )
    seen_error = inf
    if preconditioner and poser.has_grown and reply.primal is not None and reply.dual is not None:
        seen_error = preconditioner.unit * sum(errors(posed, reply.primal, reply.dual))
    bias *= preconditioner.unit if preconditioner else 1
    for view in (face, preconditioner):
        reply = view.back(reply) if view else reply
    if is_altered := is_tightened or face is not None:
        reply = reply._replace(claim=-inf)
    return Solve(setting, formulation, program, reply, is_tightened, is_altered, bias, seen_error)


def _penalized(
    program: Program, price: float, solve: Callable[[Program], Reply]
) -> tuple[Reply, float]:
    """With a price on every slack, which the dual then loses again; and what the slacks cost."""
    if not price:
        return solve(program), 0.0
    axis = axis_of(program.blocks)
    prices = price * min(PRICED / np.abs(axis).sum(), 1) * axis
    reply = solve(replace(program, penalty=program.pull(prices)))
    if not reply.has_point or reply.dual is None or reply.primal is None:
        return reply, 0.0
    return reply._replace(dual=reply.dual - prices), abs(float(prices @ program.rows(reply.primal)))
