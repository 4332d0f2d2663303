"""Makes a lower bound from the dual of a subproblem.

The dual at a level t rules out t if theta is positive there. Theta's tangent predicts what is left
of that margin at a higher level, and a polish moves the dual there. If the tangent's root is at the
best point, the bound then closes the bracket without another solve.
"""

from collections.abc import Iterator
from math import inf, isfinite, nan, nextafter

import numpy as np

from .._refine.certificates import Proof
from .._refine.polish import Effort
from .._search.evidence import Evidence
from .._subproblem.evaluation import CLEAR, Evaluation, certificate_of
from .._subproblem.poser import tau_weight
from .._subproblem.programs import Formulation
from .._verify import Bound, DualCertificate, on_trust
from .base import Findings

CARRY = 2e-3  # share of the level's size: a dual seldom arrives from farther away
FINE = 1e-3  # share of the closed width: a step of the objective may lie right at the root


class Tangents:
    """Keeps the last solve below the optimum, whose dual may yet close the bracket."""

    def __init__(self, findings: Findings, may_carry: bool, needs_only_sign: bool) -> None:
        self._instance, self._certificates = findings.instance, findings.certificates
        self._may_carry, self._needs_only_sign = may_carry, needs_only_sign
        self.below: Evaluation | None = None
        self._carried: Evaluation | None = None

    def proof(
        self, evaluation: Evaluation, solver: str, upper: float, is_wanted: bool, effort: Effort
    ) -> Proof | None:
        """Return the best bound that this solve gives. `upper` is the best point's level.

        A bound that does not close the bracket is sought only if it `is_wanted`.
        """
        if evaluation.dual is None:
            trusted = _trusted(evaluation, solver)
            return Proof(with_margin(trusted, evaluation.formulation)) if trusted else None
        level = evaluation.setting.level
        closing = self._certificates.closing_level(upper) if isfinite(upper) else inf
        if evaluation.is_linear:  # so its dual reaches the optimum from any level
            return self._near_root(evaluation, closing, effort)
        if evaluation.is_positive and evaluation.slope < 0:
            self.below = evaluation
        is_below = evaluation.theta > 0 and level < upper
        if is_below and level >= closing:
            return self._at(level, evaluation, effort)
        found = self._carry(closing, effort)
        return found or (self._at(level, evaluation, effort) if is_below and is_wanted else None)

    def _near_root(self, evaluation: Evaluation, closing: float, effort: Effort) -> Proof | None:
        goal, root = self._instance.goal, evaluation.root
        may_be_zero = abs(root * evaluation.slope) <= CLEAR * evaluation.error
        level = root - goal.width(root, may_be_zero) * (FINE if goal.stepwise else 0.5)
        level = max(level, closing) if closing < root else level
        if self._needs_only_sign and level > 0:
            level /= 2
        elif level < (own := evaluation.setting.level) < root:
            level = own
        return self._at(level, evaluation, effort)

    def _carry(self, closing: float, effort: Effort) -> Proof | None:
        """Move the dual from below to the closing level, if its tangent points there."""
        below = self.below
        if below is None or below is self._carried or not self._may_carry:
            return None
        distance, size = closing - below.setting.level, max(abs(closing), self._instance.goal.unit)
        if not (distance < CARRY * size and 0 < below.root - closing < distance):
            return None
        self._carried = below
        return self._at(closing, below, effort)

    def _at(self, level: float, evaluation: Evaluation, effort: Effort) -> Proof | None:
        """Return the first bound that reaches far, or else the first that holds at all."""
        columns, first = self._instance.scaled.columns, None
        z, units = columns * evaluation.z, columns * evaluation.setting.frame.columns
        for certificate in self._versions(level, evaluation, effort):
            if found := self._certificates.verified(certificate, z, units):
                if self._certificates.reaches_far(found):
                    return found
                first = first or found
        return first

    def _versions(
        self, level: float, evaluation: Evaluation, effort: Effort
    ) -> Iterator[DualCertificate]:
        """Yield the dual as it is, which does where a box confines the variables, then polished.

        Under <eta, b> = 1 the margin is <v, b>, which proves little where b is small. So if X lets
        a denominator vanish, half of the margin is first tried as a constant.
        """
        instance, is_normalized = self._instance, evaluation.formulation.normal is not None
        own_share = 0.0 if is_normalized else 1.0
        yield self._with_margin(level, evaluation, own_share)
        shares = [own_share]
        if is_normalized and instance.pencil.is_strict and instance.rows_of_b_to_impose.any():
            shares.insert(0, 0.5)
        units = instance.scaled.columns * evaluation.setting.frame.columns
        for share in shares:
            start = self._with_margin(level, evaluation, share)
            yield from self._certificates.polished(start, units, effort)

    def _with_margin(self, level: float, evaluation: Evaluation, share: float) -> DualCertificate:
        """Return the dual for `level`, with that share of its margin as a constant."""
        scaled, setting = self._instance.scaled, evaluation.setting
        assert evaluation.dual is not None
        _, y, w, v = certificate_of(scaled, setting, evaluation.formulation, evaluation.dual)
        if evaluation.formulation.frees_tau:  # v is the margin
            return DualCertificate(level, y, w, v)
        margin = evaluation.theta + np.nan_to_num(evaluation.slope * (level - setting.level))
        w[-1] += margin * (share / max(evaluation.z[-1], np.finfo(float).tiny))
        if share < 1:
            w[-1] += (1 - share) * margin * tau_weight(setting)
            v = v + (1 - share) * margin * setting.frame.eta * scaled.rows / setting.frame.sizes
        return DualCertificate(level, y, w, v)


def is_far_below(evidence: Evidence, upper: float, width: float) -> bool:
    """Whether the tangent clearly shows the way, so that its bound would soon be overtaken."""
    is_far = not evidence.stride < CLEAR * width and upper - evidence.level > CLEAR * width
    return is_far and evidence.is_below


def with_margin(bound: Bound, formulation: Formulation) -> Bound:
    """Note a margin on the denominators, since a solver's word is about the program that it saw."""
    if not formulation.margin:
        return bound
    note = f"The denominators were kept above {formulation.margin:g} of their natural size."
    return bound._replace(assumptions=(*bound.assumptions, note))


def _trusted(evaluation: Evaluation, solver: str) -> Bound | None:
    """Return the bound of a solver that gives its own bound on theta, and no dual."""
    pencil, level = evaluation.setting.pencil, evaluation.setting.level
    if evaluation.claim > -inf and pencil.has_constant_b and pencil.height == 1:
        rate = evaluation.setting.units[0] * evaluation.formulation.xi[0] / (evaluation.b[0] or nan)
        if rate > 0 and not pencil.level_maps:  # theta is the objective, less the level
            return on_trust(level + rate * evaluation.claim, solver)
    if evaluation.claim > 0:
        return on_trust(max(nextafter(level, inf), pencil.next_step(level)), solver)
    return None
