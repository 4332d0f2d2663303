"""Picks the best candidate for `accept_unverified`, where no point has passed the verifier."""

from math import inf, isfinite

import numpy as np

from .._linalg.blocks import depths
from .._refine.equations import BalancedRows
from .._refine.points import least_level
from .._subproblem.evaluation import Evaluation
from .._verify import Point
from .base import Findings

ACCURATE = 1e-6  # share of the largest row: a violation that an ordinary solve would leave


@np.errstate(all="ignore")
def best_candidate(findings: Findings, evaluations: list[Evaluation]) -> Point | None:
    """Return the best of the iterates that violate their constraints the least."""
    found = [own for evaluation in evaluations if (own := _as_claimed(findings, evaluation))]
    least = min((violation for _, violation in found), default=0.0)
    near = (point for point, violation in found if violation <= max(ACCURATE, 10 * least))
    return min(near, key=lambda point: point.level, default=None)


def _as_claimed(findings: Findings, evaluation: Evaluation) -> tuple[Point, float] | None:
    """Return an iterate that the solver took for a point, and its relative violation."""
    instance, z, setting = findings.instance, evaluation.z, evaluation.setting
    if not z[-1] > 0 or (evaluation.is_positive and not evaluation.is_linear):
        return None
    x = findings.points.versions.in_users_units(z)
    claimed = inf if evaluation.is_positive else setting.level
    level = max(min(least_level(instance.pencil, x, claimed), claimed), instance.floor)
    if not (isfinite(level) and level <= instance.ceiling):
        return None
    rows, blocks, weights = BalancedRows.at(level, setting.pencil, setting.frame.columns)
    values = rows.times(z / setting.frame.columns, len(weights))
    return Point(x, level), max(-depths(blocks, values).min(), 0) / np.abs(values).max()
