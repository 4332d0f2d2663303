"""From the end of a search on a pencil to its result. The user's variables get the point."""

from dataclasses import replace
from math import inf, isfinite

import cvxpy as cp
import numpy as np

from .._linalg.types import Array
from .._model.compile.instance import Instance
from .._oracles.unverified import best_candidate
from .._report.duals import dual_values, farkas_duals
from .._report.journal import Journal
from .._report.optimum import Optimum
from .._report.result import Radius, Result, Unverified, conclude
from .._search.evidence import Reason
from .._search.goal import RELATIVE
from .._subproblem.evaluation import CLEAR, Evaluation, certificate_of
from .._verify import DualCertificate
from . import caveats
from .stages import Ending

PAPERS_REACH = 10.0  # closed widths within which the paper's last tangent must have its root
NEAR_POLE = 1e-4  # share of the solution's denominator
_POLES = (
    "A denominator may vanish. Farther than {:.1g} from the solution, the bound leaves out the "
    "points at which one is below {:g} times its value there."
)
_NOISE = (
    "The point misses a constraint by up to {:.0e}, because a constant of that size was taken for "
    "rounding noise. If it is, set it to zero. If it is a margin, make it larger, such as 1e-9."
)
_BY_THE_PAPER = "The value rests on the paper's two stopping tests, and not on the bracket."


def concluded(ending: Ending) -> tuple[Result, Optimum | None]:
    """Return the result, and the optimum for a later warm start."""
    findings, oracle, bracket, reason, _ = ending
    instance = findings.instance
    if (
        oracle
        and reason is Reason.STEP_TEST
        and (z := oracle.papers_point(PAPERS_REACH)) is not None
    ):
        level = oracle.evaluations[-1].setting.level
        result = _by_the_paper(ending, z, level)
    elif bracket.best and isfinite(level := bracket.upper):
        result = _with_point(ending, z := bracket.best.point.z, level, bracket.best.point.noise)
    else:
        return _without_point(ending), None
    result.radius = _radius(ending, z)
    if result.status == cp.OPTIMAL and result.radius.is_short:
        _leave_out_poles(result, ending, z)
    if result.status not in cp.settings.SOLUTION_PRESENT:
        return result, None
    result.notes += caveats.about_singular_b(instance, z)
    optimum = Optimum.find(instance, z, level, _optimal_dual(ending, level))
    if optimum.multipliers is not None:
        result.duals, result.prediction = dual_values(optimum), optimum
    return result, optimum


def _by_the_paper(ending: Ending, z: Array, level: float) -> Result:
    bracket, (value, residual) = ending.bracket, ending.findings.instance.assign(z, level)
    result = conclude(ending.reason, bracket, _name(ending), value)
    return replace(
        result,
        status=cp.OPTIMAL,
        reason=ending.reason,
        value=value,
        lower=bracket.goal.value(bracket.proved),
        upper=Journal.upper_value(bracket),
        residual=residual,
        assumptions=(*result.assumptions, _BY_THE_PAPER),
    )


def _with_point(ending: Ending, z: Array, level: float, noise: float) -> Result:
    bracket, reason = ending.bracket, ending.reason
    value, residual = ending.findings.instance.assign(z, level, noise)
    is_steep = bracket.is_narrow and bracket.goal.value(bracket.lower) == -inf
    if is_steep and (reason is Reason.STALLED or value == -inf):
        reason = Reason.ALL_FEASIBLE  # as with log(x - 1) on x >= 1
    result = conclude(reason, bracket, _name(ending), value)
    if noise:
        result.warnings.append(_NOISE.format(noise))
    return (
        replace(result, residual=residual)
        if result.status in cp.settings.SOLUTION_PRESENT
        else result
    )


def _without_point(ending: Ending) -> Result:
    """Return the result of a search that has verified no point."""
    findings, oracle, bracket, reason, _ = ending
    instance = findings.instance
    result = conclude(reason, bracket, _name(ending), None)
    origin = np.append(np.zeros(instance.pencil.width - 1), 1.0)
    result.radius = _radius(ending, origin)
    if oracle and oracle.has_vanishing_b and instance.model.has_pencils:
        result.warnings.append(caveats.NO_NORMALIZATION)
    certificate = bracket.proof and bracket.proof.bound and bracket.proof.bound.certificate
    if result.status == cp.INFEASIBLE and certificate and instance.model.statement.is_convex:
        result.duals = farkas_duals(instance, certificate.w)
    if (
        result.status == cp.SOLVER_ERROR
        and oracle
        and (point := best_candidate(findings, oracle.evaluations))
    ):
        value, residual = instance.assign(point.z, point.level)
        if isfinite(value):
            result.unverified, result.radius = Unverified(value, residual), _radius(ending, point.z)
    return result


def _optimal_dual(ending: Ending, level: float) -> DualCertificate | None:
    """Return the dual of the solve nearest the optimum whose tangent passes through it.

    Where there is none, as after path following, the certificate that closed the bracket serves.
    """
    instance, proof = ending.findings.instance, ending.bracket.proof
    width = instance.goal.width(level)
    size = max(abs(level), width / RELATIVE)

    def distance(evaluation: Evaluation) -> float:
        slope, error = -evaluation.slope, evaluation.error
        if evaluation.dual is None or not slope * size > CLEAR * error:
            return inf
        if not abs(evaluation.root - level) <= CLEAR * width + 2 * error / slope:
            return inf
        return 0.0 if evaluation.is_linear else abs(evaluation.setting.level - level)

    evaluations = ending.oracle.evaluations if ending.oracle else []
    nearest = min(reversed(evaluations), key=distance, default=None)
    closing = proof.bound.certificate if proof and ending.bracket.is_closed else None
    if (
        nearest is None
        or nearest.dual is None
        or distance(nearest) > (CLEAR * width if closing else np.finfo(float).max)
    ):
        return closing
    return certificate_of(instance.scaled, nearest.setting, nearest.formulation, nearest.dual)


def _radius(ending: Ending, z: Array) -> Radius:
    proof = ending.bracket.proof
    if not (proof and proof.bound and proof.bound.radius):
        return Radius()
    return Radius(proof.bound.radius(z), float(np.abs(z[:-1]).max(initial=0)))


def _leave_out_poles(result: Result, ending: Ending, z: Array) -> None:
    """Widen a short radius by leaving out the points near 0 / 0, and list that as an assumption.

    There, the rounding of the data decides a ratio's value, so no bound can cover them.
    """
    if ending.findings.instance.pencil.is_ratio.any() and (proof := ending.bracket.proof):
        wider = result.radius._replace(length=proof.bound.radius(z, NEAR_POLE))
        if not wider.is_short:
            result.assumptions += (_POLES.format(result.radius.length, NEAR_POLE),)
            result.radius = wider


def search_name(instance: Instance, rule: str) -> str:
    """Return the kind of search that a step rule amounts to on this problem."""
    if rule != "Newton":
        return rule
    if instance.model.statement.is_convex:
        return "convex"
    if instance.is_stepwise:
        return "discrete"
    return "Dinkelbach" if len(instance.pencil.integers) else rule


def _name(ending: Ending) -> str:
    return search_name(ending.findings.instance, ending.rule)
