"""Proposes certificates: a solver's dual, in the user's units, at the highest level it can."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._conic.program import Program
from .._data.entries import Entries
from .._data.geometry import Triangle
from .._data.pencil import Pencil
from .._verify import Bound, Certificate, Point, Refuter, Thin, Witness
from .polish import polished
from .programs import Form, Scheme, Setting, level_program
from .reading import Reading, exact_gain
from .scaling import Scaled
from .tilt import Tilt
from .witnesses import Witnesses

RESERVE = 0.25  # of the bracket's closed width: left unclaimed, to pay for the residual
LARGE = 150_000  # entries of a program, above which polishing costs as much as solving
# Cuts for `polished`, to be tried in turn, as the dual's rank is unknown.
INACTIVE = ((1e-11, 1e-6), (1e-13, 1e-9), (1e-9, 1e-3), (1e-15, 0.0))


class Effort(NamedTuple):
    """How hard a dual is polished."""

    tries: int
    steps: int  # in each


QUICK = Effort(1, 6)  # until the search is in trouble, another solve is cheaper than more
WEARY = Effort(2, 12)
HOPELESS = 8  # duals in a row that thorough polishing could not mend
THOROUGH = Effort(len(INACTIVE) + 1, 40)


class Certificates:
    """Takes duals to the judge."""

    def __init__(self, pencil: Pencil, scaled: Scaled) -> None:
        self._judge, self._scaled, self._tilt = Refuter(pencil), scaled, Tilt(pencil)
        self._witnesses = Witnesses(scaled)
        self.is_in_trouble, self._failures = False, 0

    @property
    def effort(self) -> Effort:
        return WEARY if self._failures > HOPELESS else THOROUGH if self.is_in_trouble else QUICK

    def bound(self, reading: Reading, width: float, best: Point | None) -> Bound | None:
        """From a solve below the optimum."""
        assert reading.dual is not None
        setting = reading.setting
        duals = _versions(setting, reading.scheme, reading.program, reading.dual, self.effort.steps)
        for count, (scheme, program, dual) in enumerate(islice(duals, 1 + self.effort.tries)):
            plain = self.certificate(setting, scheme, dual)
            stride, v = self._reach(setting, scheme, program, dual, plain)
            gain = stride - (min(RESERVE * width, stride / 2) if stride >= 0 else RESERVE * width)
            raised = plain._replace(level=plain.level + gain, v=v - gain * plain.y)
            witness = self._witnesses.of(reading, raised.level, width, best)
            found = self._judged(raised, witness, is_polished=count > 0)
            if not found and gain > 0 and count:  # before polishing, do not settle for less
                found = self._judge.bound(
                    plain, self._witnesses.of(reading, plain.level, width, best)
                )
            if found or (count and not witness.is_settled):  # far from the root, one try will do
                break
        self._failures = 0 if found else self._failures + 1
        return found

    def carried(
        self, reading: Reading, level: float, width: float, best: Point
    ) -> tuple[Bound | None, Reading]:
        """From the same dual, moved by Newton's method to a level that was never solved for."""
        assert reading.dual is not None
        setting = Setting.at(level, reading.setting.pencil, reading.setting.frame)
        witness = self._witnesses.of(reading, level, width, best)
        program = level_program(setting, reading.scheme)
        duals = _versions(setting, reading.scheme, program, reading.dual, self.effort.steps)
        scheme, program, dual = next(islice(duals, 1, None))
        theta = float(-program.offset @ dual)
        moved = Reading(setting, scheme, program, reading.z, dual, theta, 0.0, -inf)
        return self._judged(self.certificate(setting, scheme, dual), witness, True), moved

    def infeasibility(
        self, setting: Setting, scheme: Scheme, program: Program, ray: Array
    ) -> Bound | None:
        """From Farkas's certificate for a level program, which must do without the level."""
        pencil, ray = setting.pencil, _without_floor(ray, scheme)
        ray[: pencil.height] *= ~pencil.support | pencil.is_rigid
        ray /= np.abs(ray).max() or 1
        for dual in _refinements(program, ray, np.zeros(program.width)):
            certificate = self.certificate(setting, scheme, dual)
            sizes, unused = self._witnesses.sizes(setting), np.zeros(pencil.x_height)
            if found := self._judge.infeasibility(certificate, unused, sizes):
                return found
        return None

    def beyond_horizon(self, setting: Setting, program: Program, dual: Array) -> Bound | None:
        """From the dual of `horizon_program`."""
        pencil, scaled = setting.pencil, self._scaled
        for refined in _refinements(program, np.append(dual[:-1], 0), program.cost):
            y, of_b, w, _ = np.split(refined, np.cumsum([pencil.height, *[pencil.x_height] * 2]))
            y = y * scaled.rows / setting.divisors
            certificate = Certificate(setting.level, y, w * scaled.x_rows, 0 * y)
            of_b = of_b * setting.x_weights * scaled.x_rows / setting.units[0]
            if found := self._judge.infeasibility(
                certificate, of_b, self._witnesses.sizes(setting)
            ):
                return found
        return None

    def thinness(
        self, setting: Setting, scheme: Scheme, program: Program, dual: Array
    ) -> Thin | None:
        """From the dual of `interior_program`, whose constants must cancel like any column."""
        (rows,) = np.nonzero(program.offset)
        constants = Entries(rows, np.full(len(rows), program.width), program.offset[rows])
        whole = replace(
            program, entries=Entries.join([program.entries, constants]), width=program.width + 1
        )
        for refined in _refinements(whole, _without_floor(dual, scheme), whole.cost):
            if found := self._judge.thinness(self.certificate(setting, scheme, refined)):
                return found
        return None

    def certificate(self, setting: Setting, scheme: Scheme, dual: Array) -> Certificate:
        """The dual of a level program, in the user's units."""
        pencil, scaled = setting.pencil, self._scaled
        stop = pencil.height + pencil.x_height
        y, w, rest = dual[: pencil.height], dual[pencil.height : stop], dual[stop:]
        v = np.zeros(pencil.height) if scheme.margin is None else rest[: pencil.height]
        if scheme.form is Form.MEAN:
            v = v + max(rest[-1 - (scheme.floor is not None)], 0) * setting.frame.eta
        y = y * setting.is_live * scaled.rows / setting.divisors
        w, v = w * setting.x_weights * scaled.x_rows, v * scaled.rows / setting.frame.sizes
        return Certificate(setting.level, y, w, v)

    def _judged(
        self, certificate: Certificate, witness: Witness, is_polished: bool
    ) -> Bound | None:
        """On a box if it can be, as that assumes nothing; else by cancellation, if it can be."""
        tilted = self._tilt.of(certificate, witness.z, is_polished)
        if tilted and ((found := self._judge.bound(tilted, witness)) or not is_polished):
            return found
        return self._judge.bound(certificate, witness)

    def _reach(
        self, setting: Setting, scheme: Scheme, program: Program, dual: Array, plain: Certificate
    ) -> tuple[float, Array]:
        """The most by which the level may rise: v pays for it, and must stay in its cone."""
        pencil, own = setting.pencil, dual[: setting.pencil.height]
        theta = float(-program.offset @ dual) * setting.units[0]
        if pencil.bends or not (scheme.form is Form.MEAN or pencil.has_constant_b):
            return 0.0, plain.v
        normal = setting.b.pull(setting.frame.eta, pencil.width)
        if gain := exact_gain(setting, own, normal if scheme.form is Form.MEAN else scheme.normal):
            of_b = self.certificate(setting, scheme._replace(form=Form.AFFINE), dual).v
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


def _versions(
    setting: Setting, scheme: Scheme, program: Program, dual: Array, steps: int
) -> Iterator[tuple[Scheme, Program, Array]]:
    """The refinements of a level program's dual, each with the program that it belongs to.

    The normalization's multiplier gives v along eta alone, but the judge takes any v in the cone.
    So half of it is first set free. It lies well inside, and absorbs a residual in one step.
    """
    dual, pencil = _without_floor(dual, scheme), setting.pencil
    refinements = ((scheme, program, d) for d in _refinements(program, dual, program.cost, steps))
    yield next(refinements)
    start, place = pencil.height + pencil.x_height, -1 - (scheme.floor is not None)
    has_matrices = any(isinstance(block.geometry, Triangle) for block in pencil.cones)
    if has_matrices and scheme.form is Form.MEAN and dual[place] > 0:
        freed, half = dual.copy(), dual[place] / 2
        freed[place] = half
        if scheme.margin is None:
            freed = np.insert(freed, start, np.zeros(pencil.height))
        freed[start : start + pencil.height] += half * setting.frame.eta
        wider = level_program(setting, with_b := scheme._replace(margin=0.0))
        cost = program.cost + wider.pull(freed) - program.pull(dual)
        cost[1:-1] = 0
        yield with_b, wider, polished(wider, freed, cost, INACTIVE[-1], steps)
    yield from refinements


def _refinements(
    program: Program, dual: Array, cost: Array, steps: int = THOROUGH.steps
) -> Iterator[Array]:
    """The dual as it is, which does where the variables are bounded, and then polished."""
    yield dual
    for cuts in INACTIVE[: 1 if _is_large(program) else None]:
        yield polished(program, dual, cost, cuts, steps)


def _is_large(program: Program) -> bool:
    rows = sum(
        b.number * b.geometry.dim for b in program.blocks if isinstance(b.geometry, Triangle)
    )
    return program.width * rows > LARGE


def _without_floor(dual: Array, scheme: Scheme) -> Array:
    return np.append(dual[:-1], dual[-1] * (scheme.floor is None))
