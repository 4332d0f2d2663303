"""Proposes certificates: a solver's dual, in the user's units, at the highest level it can."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from ..._linalg.blocks import axis_of, is_of_kind
from ..._linalg.entries import Entries
from ..._linalg.geometry import PSDCone
from ..._linalg.pencil import Pencil
from ..._linalg.types import Array
from ..._solvers.program import Program
from ..._verify import (
    Bound,
    Box,
    Boxes,
    Certificate,
    ExposedFace,
    Point,
    Residual,
    bound_on_box,
    bound_within_radius,
    exposed_face,
    infeasibility,
)
from ..posing.brief import Brief
from ..posing.evaluation import Evaluation, certificate_of, exact_gain
from ..posing.programs import Form, Formulation, LevelRows, level_program
from ..refinement.effort import Budget, Effort
from .acceptance import Coverage, coverage
from .duals import INACTIVE, easier_task, refinements, versions, without_floor
from .shift import Shift
from .witnesses import Witness, Witnesses

RESERVE = 0.25  # of the bracket's closed width: left unclaimed, to pay for the residual
LIFT = 2e-14  # of a diagonal: more than the rounding of R R', and less than the verifier calls zero
CLOSING = 0.95  # closed widths below the best point: a bound there ends the search


class Proof(NamedTuple):
    bound: Bound
    coverage: Coverage | None = None  # if the bound holds only within a radius


class Certificates:
    """Takes duals to the verifier."""

    def __init__(self, brief: Brief, budget: Budget) -> None:
        self._pencil, self._scaled, self._implications = (
            brief.pencil,
            brief.scaled,
            brief.implications,
        )
        self._boxes, self._budget = Boxes(brief.pencil), budget
        self._shift, self._witnesses = (
            Shift(brief.pencil),
            Witnesses(brief.scaled, brief.implications),
        )
        self._has_bound = False  # which has ruled out b = 0, as that meets every level

    def bound(
        self, evaluation: Evaluation, width: float, best: Point | None, effort: Effort
    ) -> Proof | None:
        """From a solve below the optimum, at the highest level that its dual reaches."""
        assert evaluation.dual is not None
        setting = evaluation.setting
        duals = versions(
            setting, evaluation.formulation, evaluation.program, evaluation.dual, effort
        )
        for count, (formulation, program, dual) in enumerate(islice(duals, 1 + effort.tries)):
            is_polished, plain = count > 0, certificate_of(self._scaled, setting, formulation, dual)
            stride, v = self._reach(setting, formulation, program, dual, plain)
            gain = stride - (min(RESERVE * width, stride / 2) if stride >= 0 else RESERVE * width)
            gains = [gain]
            if is_polished:  # before that, do not settle for less
                gains += [less for less in _modest_gains(plain.level, width, best) if less < gain]
            for gain in gains:
                raised = plain._replace(level=plain.level + gain, v=v - gain * plain.y)
                witness = self._witnesses.of(evaluation, raised.level, width, best)
                if found := self._shifted(raised if gain else plain, witness, is_polished):
                    return found
            is_worth_more = witness.is_settled or not self._has_bound
            if is_polished and not is_worth_more:
                break
        return None

    def carried(
        self, evaluation: Evaluation, level: float, width: float, best: Point, effort: Effort
    ) -> tuple[Proof | None, Evaluation]:
        """From the same dual, moved by Newton's method to a level that was never solved for."""
        assert evaluation.dual is not None
        setting = LevelRows.at(level, evaluation.setting.pencil, evaluation.setting.frame)
        witness = self._witnesses.of(evaluation, level, width, best)
        program = level_program(setting, evaluation.formulation)
        dual = without_floor(evaluation.dual, evaluation.formulation)
        task = easier_task(setting, evaluation.formulation, program, dual)
        formulation, program, dual = task.formulation, task.program, task.polished(effort)
        theta = float(-program.offset @ dual)
        moved = Evaluation(setting, formulation, program, evaluation.z, dual, theta, 0.0, -inf)
        return self._shifted(
            certificate_of(self._scaled, setting, formulation, dual), witness, True
        ), moved

    def of_ray(
        self,
        setting: LevelRows,
        formulation: Formulation,
        program: Program,
        ray: Array,
        best: Point | None,
    ) -> Proof | None:
        """From Farkas's certificate that the setting's level is infeasible."""
        ray = without_floor(ray, formulation)
        ray, zero = ray / (np.abs(ray).max() or 1), np.zeros(program.width)
        witness = self._witnesses.around(setting, best)
        for dual in refinements(program, ray, zero, Effort.thorough(self._budget), INACTIVE[::-1]):
            if found := self._judged(
                certificate_of(self._scaled, setting, formulation, dual), witness
            ):
                return found
        return None

    def infeasibility(
        self, setting: LevelRows, formulation: Formulation, program: Program, ray: Array
    ) -> Bound | None:
        """From Farkas's certificate for a level program, which must do without the level."""
        pencil, ray = setting.pencil, without_floor(ray, formulation)
        ray[: pencil.height] *= ~pencil.support | pencil.is_rigid
        ray /= np.abs(ray).max() or 1
        for dual in self._thoroughly(program, ray, np.zeros(program.width)):
            certificate = certificate_of(self._scaled, setting, formulation, dual)
            if found := self._infeasibility(certificate, np.zeros(pencil.x_height), setting):
                return found
        return None

    def beyond_horizon(self, setting: LevelRows, program: Program, dual: Array) -> Bound | None:
        """From the dual of `horizon_program`."""
        pencil, scaled = setting.pencil, self._scaled
        for refined in self._thoroughly(program, np.append(dual[:-1], 0), program.cost):
            y, of_b, w, _ = np.split(refined, np.cumsum([pencil.height, *[pencil.x_height] * 2]))
            y = y * scaled.rows / setting.divisors
            certificate = Certificate(setting.level, y, w * scaled.x_rows, 0 * y)
            of_b = of_b * setting.x_weights * scaled.x_rows / setting.units[0]
            if found := self._infeasibility(certificate, of_b, setting):
                return found
        return None

    def exposed_face(
        self, setting: LevelRows, formulation: Formulation, program: Program, dual: Array
    ) -> ExposedFace | None:
        """From the dual of the side solve for an interior, whose constants must cancel too."""
        (rows,) = np.nonzero(program.offset)
        constants = Entries(rows, np.full(len(rows), program.width), program.offset[rows])
        whole = replace(
            program, entries=Entries.join([program.entries, constants]), width=program.width + 1
        )
        for refined in self._thoroughly(whole, without_floor(dual, formulation), whole.cost):
            if found := exposed_face(
                self._pencil, certificate_of(self._scaled, setting, formulation, refined)
            ):
                return found
        return None

    def _shifted(
        self, certificate: Certificate, witness: Witness, is_polished: bool
    ) -> Proof | None:
        """On a simplex, a shifted certificate may hold on the box, and so assume nothing."""
        box = self._boxes.at(certificate.level, witness.best)
        shifted = self._shift.of(certificate, witness.z, box, is_polished)
        if shifted and ((found := self._judged(shifted, witness, is_polished)) or not is_polished):
            return found
        return self._judged(certificate, witness, is_polished)

    def _judged(
        self, certificate: Certificate, witness: Witness, is_polished: bool = True
    ) -> Proof | None:
        residual = Residual.of(self._pencil, certificate)
        if residual is None and is_polished:
            residual = Residual.of(self._pencil, _lifted(self._pencil, certificate))
        if residual is None:
            return None
        return self._proof(residual, self._boxes.at(certificate.level, witness.best), witness)

    def _proof(self, residual: Residual, box: Box, witness: Witness) -> Proof | None:
        if bound := bound_on_box(residual, box):
            found = Proof(bound)
        elif covered := coverage(residual, box, witness, self._has_bound):
            found = Proof(bound_within_radius(residual, box, self._implications), covered)
        else:
            return None
        self._has_bound = True
        return found

    def _infeasibility(
        self, certificate: Certificate, w: Array, setting: LevelRows
    ) -> Bound | None:
        residual, box = Residual.of(self._pencil, certificate), self._implications.boxes.of_x
        found = residual and self._proof(residual, box, self._witnesses.around(setting, None))
        return infeasibility(found.bound, residual, w, box) if residual and found else None

    def _thoroughly(self, program: Program, dual: Array, cost: Array) -> Iterator[Array]:
        return refinements(program, dual, cost, Effort.thorough(self._budget))

    def _reach(
        self,
        setting: LevelRows,
        formulation: Formulation,
        program: Program,
        dual: Array,
        plain: Certificate,
    ) -> tuple[float, Array]:
        """The most by which the level may rise: v pays for it, and must stay in its cone."""
        pencil, own = setting.pencil, dual[: setting.pencil.height]
        theta = float(-program.offset @ dual) * setting.units[0]
        if pencil.level_maps or not (formulation.form is Form.MEAN or pencil.has_constant_b):
            return 0.0, plain.v
        normal = setting.b.pull(setting.frame.eta, pencil.width)
        if gain := exact_gain(
            setting, own, normal if formulation.form is Form.MEAN else formulation.normal
        ):
            of_b = certificate_of(
                self._scaled, setting, formulation._replace(form=Form.AFFINE), dual
            ).v
            return theta * gain, of_b + theta * gain * plain.y
        v, most = plain.v * setting.frame.sizes / self._scaled.rows, 0.0
        for block in pencil.cones:
            if not block.geometry.self_dual:
                return 0.0, plain.v
            weights = block.of(v * pencil.support + pencil.axis * ~pencil.support)
            least = block.geometry.least_level(
                weights, block.of(own * pencil.support), np.ones(block.number)
            )
            most = max(most, least.max())
        return (setting.units[0] / most if theta > 0 and 0 < most < inf else 0.0), plain.v


def _lifted(pencil: Pencil, certificate: Certificate) -> Certificate:
    """Rounding can take a large singular matrix outside its cone. This brings it back."""
    own, of_x = (
        1 + LIFT * axis_of(blocks) * is_of_kind(blocks, PSDCone)
        for blocks in (pencil.cones, pencil.constraints)
    )
    level, y, w, v = certificate
    return Certificate(level, own * y, of_x * w, own * v)


def _modest_gains(level: float, width: float, best: Point | None) -> list[float]:
    """The less a certificate claims, the more it has to spare: just enough to close, or nothing."""
    closing = [best.level - CLOSING * width - level] if best else []
    return sorted([*closing, 0.0], reverse=True)
