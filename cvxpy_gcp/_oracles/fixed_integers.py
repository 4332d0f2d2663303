"""Dinkelbach's steps with the integers held, which cost far less than those of a search tree."""

import time
from collections.abc import Callable

import numpy as np

from .._search.goal import Goal
from .._solvers.program import Outcome, Request
from .._solvers.solvers import solve_continuous
from .._subproblem.evaluation import Evaluation
from .._subproblem.programs import LevelRows, level_program
from .._verify import Flaw, Point

MOST_STEPS = 8  # they converge superlinearly
ACCURACY = 1e-9  # of each continuous solve, whose point must pass the verifier


def with_best_continuous_part(
    point: Point,
    evaluation: Evaluation,
    verify: Callable[[Evaluation], Point | Flaw],
    goal: Goal,
    deadline: float,
) -> Point:
    """Return the best point that has the same integers as `point`."""
    pencil, frame = evaluation.setting.pencil, evaluation.setting.frame
    if evaluation.program.is_linear or pencil.has_constant_b or pencil.is_stepwise:
        return point
    for _ in range(MOST_STEPS):
        if (seconds := deadline - time.monotonic()) <= 0 or not np.isfinite(point.level):
            break
        setting = LevelRows.at(point.level, pencil, frame)
        program = level_program(setting, evaluation.formulation)
        program = program.with_integers_at(np.append(0.0, evaluation.z))
        reply = solve_continuous(program, Request(ACCURACY, seconds=seconds))
        if reply.outcome is not Outcome.SOLVED:
            break
        found = verify(Evaluation.of(setting, evaluation.formulation, program, reply))
        if isinstance(found, Flaw) or found.level >= point.level:
            break
        point, gain = found, point.level - found.level
        if gain < goal.width(point.level):
            break
    return point
