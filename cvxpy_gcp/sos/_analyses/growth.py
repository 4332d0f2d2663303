"""Grows a region by sequential convex programs (after Cunis and Legat, 2023).

The products of V and its multipliers are linearized, so that both may move at once. That only
proposes a V, within a trust region. The search for its level is what certifies it.
"""

from dataclasses import replace
from math import inf, ulp
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._api.problem import GeneralizedConeProblem, Level
from .._polynomials.construct import polynomial
from .._polynomials.exponents import merged_names
from .._polynomials.polynomial import Polynomial, as_polynomial
from . import rays as _rays
from .decrease import LevelSearch
from .level_sets import symmetric_monomials
from .region import Region
from .settings import Settings
from .unknowns import CompilationCache

LOSS = 0.5  # the most by which V may fall in a step, anywhere. So it stays positive definite
# Shares of the proposed step. The whole of it ends on the edge of what the linearization can prove,
# so a longer one is for when that has been too cautious. With LOSS, it still leaves V positive.
STRIDE = (0.7, 1.8)
TRUST = (1e-3, 0.15, 0.5)  # the least, first and largest change of V, as a root mean square share
SHRINK, GROW = 0.35, 1.5  # of that, after a step that lost, and one that gained as promised
SLOW = 0.05  # a step that promises less than this share is near the end, and is not lengthened
ROUND = {"t0": -1.0, "eps": 1e-4, "max_iters": 12}  # a level that takes longer has a poor V
RAYS = 10  # for each coefficient of V
SHELLS = (0.5, 1.0, 1.25)  # of the region's radius: where the change of V is measured
# A step only proposes a V, whose level is then verified. So it needs no bound, and one solve's
# unverified iterate will do, until the gains are so small that the solver's error matters.
PROPOSAL: dict[str, Any] = {"eps": 1e-3, "max_iters": 6, "target": -inf, "warm_start": False}
ROUGH_PROPOSAL = PROPOSAL | {"max_iters": 1, "accept_unverified": True}


class Proved(NamedTuple):
    """A region, with the multipliers of its proofs."""

    region: Region
    multipliers: list[Polynomial]  # of the fall of V, and of each limit
    of_shape: Polynomial | None = None
    rise: float = 0.0  # of the shape, from the equilibrium to the edge of its set

    @property
    def measure(self) -> float:
        return self.region.volume if self.region.size is None else self.rise


class Growth:
    """The state of the iteration. Each step starts from the best region so far."""

    def __init__(
        self, first: Proved, degree: int, shape: Polynomial | None, half: int, settings: Settings
    ) -> None:
        """Start from the first region. `half` is half the degree of the multipliers."""
        decrease, level = first.region._decrease, first.region.level
        self._system, self._shape, self._settings = decrease.system, shape, settings
        self._kept = [decrease.V, *([] if shape is None else [shape])]  # their symmetries
        self._decrease = replace(decrease, margin=decrease.margin / level, half=half)
        least = decrease.system.gauge(decrease.V)
        assert least is not None
        basis = symmetric_monomials(self._system, max(degree, decrease.V.degree), *self._kept)
        self._basis = _as_flat_as(least, basis)
        count, self._stride = len(self._basis), STRIDE[0]
        self._step, self._trust, self._promised = cp.Variable(count), TRUST[1], inf
        self._metric, self._gradient = cp.Parameter((count, count)), cp.Parameter(count)
        self._proposal, self._size = (
            CompilationCache(self._proposal_problem),
            CompilationCache(self._size_problem),
        )
        self._search = CompilationCache(lambda V: LevelSearch(replace(self._decrease, V=V)))
        self.best, self.last_gain = self._sized(first), 0.0

    def advance(self) -> Region | None:
        """Run one more round, and return its region if one was certified."""
        V, promised = self._proposed()
        self._promised = promised
        found = None if V is None or self._settings.is_stopped else self._certified(V)
        gain = found.measure / max(self.best.measure, ulp(0)) - 1 if found else -inf
        self._trust *= GROW if gain > promised / 2 else 1 if gain > promised / 10 else SHRINK
        self._trust = min(max(self._trust, TRUST[0]), TRUST[2])
        is_cautious = gain > promised > SLOW and self._trust == TRUST[2]
        self._stride = min(GROW * self._stride, STRIDE[1]) if is_cautious else STRIDE[0]
        self.best, self.last_gain = found if found and gain > 0 else self.best, gain
        return found.region if found else None

    def _proposed(self) -> tuple[Polynomial | None, float]:
        """Return the next V, and the relative gain that the linearization promises."""
        region, (of_fall, *of_limits), of_shape, rise = self.best
        V, fixed = (
            region._decrease.V / region.level,
            [of_fall, *(s * region.level for s in of_limits)],
        )
        if self._shape is not None and of_shape is not None and rise:
            fixed += [(self._shape - self._shape.coefficient(1)) / rise - 1, of_shape * rise]
        self._measure_steps(V)
        options = ROUGH_PROPOSAL if self._promised > PROPOSAL["eps"] else PROPOSAL
        report = self._settings.solve(self._proposal(V, *fixed), **options)
        if report is None:
            return None, 0.0
        step = polynomial(self._basis, self._stride * self._step.value)
        return V + step, self._stride * report.value

    def _measure_steps(self, V: Polynomial) -> None:
        """Set the volume's gradient. A change of V moves the boundary by that over V's slope."""
        system, count = self._system, len(self._basis)
        dimension = system.manifold.dimension
        rays = _rays.directions(dimension, RAYS * count) @ _rays.axes(V, system, 1.0).T
        radii = _rays.first_rise(V - 1, system, rays)
        shells = [system.manifold.follow(share * rays * radii[:, None]) for share in SHELLS]
        points, velocities = np.array(shells).swapaxes(0, 1)
        values = np.stack([system.values(monomial, points) for monomial in self._basis], -1)
        shares = (values / system.values(V, points)[..., None]).reshape(-1, count)
        self._metric.value = np.linalg.qr(shares, "r") / np.sqrt(len(shares)) / self._trust
        edge, weights = SHELLS.index(1.0), radii**dimension
        gradients = np.stack([system.values(V.diff(xi), points[edge]) for xi in system.x], -1)
        slopes = (gradients * velocities[edge]).sum(1)
        self._gradient.value = -dimension * weights / slopes @ values[edge] / weights.sum()

    def _proposal_problem(self, V: Polynomial, *fixed: Polynomial) -> cp.Problem:
        """Return the problem for a step in V, linearized at the multipliers `fixed`."""
        step, decrease = polynomial(self._basis, self._step), replace(self._decrease, V=V)
        new, nonnegative = decrease.multipliers(), self._system.assumptions.nonnegative
        products = [(V - 1) * s.polynomial + step * last for s, last in zip(new, fixed)]
        claims = [nonnegative(step + LOSS * V, vanishes=True), *decrease.claims(products, V + step)]
        constraints = [*(c.constraint for c in claims), cp.norm(self._metric @ self._step) <= 1]
        of_shape = fixed[len(new) :]
        if not of_shape:
            return cp.Problem(cp.Maximize(self._gradient @ self._step), constraints)
        (inner, multiplier), gain = of_shape, cp.Variable()
        room = 1 - V - step + inner * self._containment(step) - multiplier * gain
        holds = nonnegative(room, vanishes=False).constraint
        return cp.Problem(cp.Maximize(gain), [*constraints, holds])

    def _certified(self, V: Polynomial) -> Proved | None:
        search = self._search(V)
        if not (report := search.solve(self._settings, **ROUND)):
            return None
        region = Region(-report.value, report, replace(self._decrease, V=V))
        return self._sized(Proved(region, [s.value for s in search.multipliers]))

    def _sized(self, proved: Proved) -> Proved:
        """Add the largest sublevel set of the shape that is proved to lie in the region."""
        if self._shape is None:
            return proved
        problem, multiplier = self._size(1 - proved.region._decrease.V / proved.region.level)
        if not (report := self._settings.solve(problem, b_in_cone=True)):
            return Proved(replace(proved.region, size=-inf), proved.multipliers)
        region = replace(proved.region, size=self._shape.coefficient(1) - report.value)
        return Proved(
            region, proved.multipliers, as_polynomial(multiplier.value), max(-report.value, 0)
        )

    def _size_problem(self, room: Polynomial) -> tuple[GeneralizedConeProblem, Polynomial]:
        """Return the problem for the least t with {shape <= -t} in {room >= 0}, and its multiplier.

        The shape's constant is left out. It is often tiny, and would then set the level's unit.
        """
        assert self._shape is not None
        t, multiplier = Level(), self._containment(room)
        rest = room + (self._shape - self._shape.coefficient(1) + t) * multiplier
        holds = self._system.assumptions.nonnegative(rest, vanishes=False).constraint
        return GeneralizedConeProblem(cp.Minimize(t), [holds]), multiplier

    def _containment(self, outer: Polynomial) -> Polynomial:
        assert self._shape is not None
        assumptions, half = self._system.assumptions, (outer.degree - self._shape.degree + 1) // 2
        basis = assumptions.monomials(0, max(half, 0))
        return assumptions.sum_of_squares(basis, self._kept).polynomial


def _as_flat_as(least: Polynomial, basis: Any) -> list[Polynomial]:
    """Return the monomials that vanish at the origin at least as fast as `least` does."""
    names = merged_names(least._names, basis[0]._names)
    powers = np.maximum(least._in(names).max(0), 1)
    return [m for m in basis if (m._in(names) * powers.prod() // powers).sum() >= powers.prod()]
