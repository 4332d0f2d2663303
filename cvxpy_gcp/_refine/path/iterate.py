"""One iterate of the path-following method, and its two kinds of step.

Derivation
----------
All constraints are stacked as G(t) u in K, where G(t) = g(t) * B - A (see `system`). They are
homogeneous, because tau is one of the variables. So at a level t, at most one of these exists:

    a point         s = G(t) u inside K,
    a certificate   y inside K with G(t)'y = 0,

since <y, s> would be both positive and zero. An iterate is a level and any pair (s, y) inside K.
Nesterov and Todd's scaling T takes both to one vector, lam = T s = inv(T') y. Let Q be an
orthonormal basis of the range of T G(t), and split

    lam = p + q,    p = Q Q' lam.

Then p is a scaled slack, and q a scaled dual with G(t)'T'q = 0. So p inside K is a point, and q
inside K is a certificate. The split is the same in any units, and q meets its equations to
rounding. That is why this method needs no preconditioner, no margin and no guess of a rank.

A step (ds, dy) linearizes the central path's condition, (lam + ds) o (lam + dy) = sigma * mu * e,
where o is the Jordan product, e its identity and mu the mean of lam o lam. That gives

    ds + dy = h,    h = lam \\ (sigma * mu * e - second-order term) - lam.

Mehrotra's rule takes sigma and the second-order term from a predictor step with sigma = 0.

`hold` keeps the level. It shrinks the errors of both equations, q for the slack and p for the dual,
by the factor sigma. This is the homogeneous self-dual method, and ends with p or q inside K.

`descend` starts from a point, and has the level among its unknowns. A change dt adds dt * b to the
slack, for b = T g'(t) B u, and dt * B' g'(t) y to the dual's equation. Both are met by a change
dt * d of ds (see `_tangent`), and dt is chosen to leave the shortest dy. The slack stays exact, so
each iterate is a point, and <s, y> / <y, b> estimates its distance from the optimal level.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ..._linalg.types import Array
from ..._verify.rounding import EPSILON
from .factorization import Cholesky, Factorization, Householder
from .scalings import ProductScaling
from .system import ReducedRows

STEP = 0.9  # share of the way to the cones' boundary
SHORTEST_STEP = 0.01  # a descent that is any shorter has stalled
RIDGE = 1e-14  # share of a column's terms. It keeps u so small that rounding spares its slack
ON_A_FACE = 1e-4  # share of lam: p or q is this near the cones' boundary
CHOLESKY_PAYS = 3e7  # rows times columns squared, from which the factorization takes the most time
CACHE = 30_000  # entries of G that are scaled at once


class Iterate:
    """A level and a scaled pair (s, y), with the split of lam into p and q.

    If `for_certificate`, the ridge is only of the size of rounding, since it is q's residual.
    """

    def __init__(
        self,
        system: ReducedRows,
        level: float,
        scaling: ProductScaling,
        for_certificate: bool = False,
    ) -> None:
        self.system, self.level, self.scaling = system, level, scaling
        self._for_certificate, self.lam = for_certificate, scaling.lam
        self.mu = float(self.lam @ self.lam) / system.degree
        self.dual = scaling.unscale_dual(self.lam)
        self._factors = self._factored()
        coordinates = self._factors.coordinates(self.lam)
        self.u, self.p = self._factors.solve(coordinates), self._factors.combination(coordinates)
        self.q = self.lam - self.p
        if not np.isfinite(self.p).all():
            raise np.linalg.LinAlgError
        self.depth_of_p, self.depth_of_q = scaling.depth(np.array([self.p, self.q]))

    @cached_property
    def b(self) -> Array:
        """The scaled slack's derivative with respect to the level."""
        return self.scaling.scale(self._rates * (self.u @ self.system.B))

    @property
    def gap(self) -> float:
        """The duality gap, in units of the level."""
        return float(self.lam @ self.lam / (self.lam @ self.b))

    @property
    def is_on_a_face(self) -> bool:
        """Whether p and q both lie on the cones' boundary, with tau on the side of p.

        The level then has points, but no interior, so no step can bring p inside.
        """
        tau = self.system.row_of_tau
        return (
            max(abs(self.depth_of_p), abs(self.depth_of_q)) < ON_A_FACE
            and self.p[tau] > self.q[tau]
        )

    def hold(self) -> "Iterate":
        """Take a step at the same level. Its predictor is ds = -q and dy = -p."""
        length = 1 / max(1 - self.depth_of_p, 1 - self.depth_of_q, 1)
        sigma = (1 - length) ** 3
        h = self._sum_of_steps(sigma, self.q, self.p)
        ds = self._projected(h) + (1 - sigma) * (self.p - self.q)
        length = self._step_length(ds, h - ds, STEP)
        scaling = self.scaling.moved(self.lam + length * ds, self.lam + length * (h - ds))
        return Iterate(self.system, self.level, scaling, self._for_certificate)

    def descend(self, floor: float) -> "Iterate | None":
        """Take a step that lowers the level, but not below `floor`. Return None if it stalls."""
        lam, p, q = self.lam, self.p, self.q
        d = self._tangent(self.b, self.dual)

        def fall(dy: Array, share: float) -> float:
            """Return the dt that shortens dy most, or else that share of Dikin's radius."""
            dikin = np.sqrt(self.mu * (d @ d))
            return max(min(d @ dy, -share * dikin) / (d @ d), floor - self.level)

        dt = fall(-lam, 1)
        ds, dy = dt * d - q, -p - dt * d
        length = self._step_length(ds, dy, 1)
        sigma = (1 - length) ** 3

        # The corrector also allows for the products of dt with the changes of u and of y.
        bend = length * dt * self.scaling.scale(self._rates * self._change_of_b(ds, dt))
        h = self._sum_of_steps(sigma, length * ds, dy) + q
        ds = self._projected(h - q) + (1 - sigma) * p
        ds += self._tangent(bend, self.scaling.unscale_dual(length * dt * dy))
        dt = fall(h - ds, 1 - sigma)
        ds, dy = ds + dt * d - bend, h - ds - dt * d

        length = self._step_length(ds + bend - q, dy, STEP)
        b, change_of_b = self.u @ self.system.B, self._change_of_b(ds, dt)
        while length > SHORTEST_STEP:
            rise = self.system.levels(self.level + length * dt) - self.system.levels(self.level)
            nonlinear = (rise - length * dt * self._rates) * b + rise * length * change_of_b
            s = p + length * ds + self.scaling.scale(nonlinear)
            if np.isfinite(s).all() and self.scaling.depth(s) > (1 - STEP) / 2 * self.depth_of_p:
                scaling = self.scaling.moved(s, lam + length * dy)
                return Iterate(self.system, self.level + length * dt, scaling)
            length *= STEP
        return None

    def _factored(self) -> Factorization:
        system, levels = self.system, self.system.levels(self.level)
        width, height = system.B.shape
        columns, count = np.empty((width, height + width)), max(CACHE // height, 1)
        for own in (slice(start, start + count) for start in range(0, width, count)):
            columns[own, :height] = self.scaling.scale(levels * system.B[own] - system.A[own])
        terms = system.column_terms(self.level, self.dual)
        share = EPSILON if self._for_certificate else RIDGE
        ridge = np.where(terms > 0, share * terms / np.sqrt(self.mu), 1)
        if height * width**2 > CHOLESKY_PAYS and not self._for_certificate:
            with suppress(np.linalg.LinAlgError):
                return Cholesky(columns, ridge)
        return Householder(columns, ridge)

    @cached_property
    def _rates(self) -> Array:
        return self.system.rates(self.level)

    def _projected(self, v: Array) -> Array:
        return self._factors.combination(self._factors.coordinates(v))

    def _tangent(self, b: Array, dual: Array) -> Array:
        """Return the change of ds that adds b to the slack, and B' g'(t) y to the residual."""
        factors = self._factors
        pull = factors.solve(self.system.B @ (self._rates * dual), transposed=True)
        return b + factors.combination(pull - factors.coordinates(b))

    def _change_of_b(self, ds: Array, dt: float) -> Array:
        """Return B du, for the change du of the variables in a step (ds, dt)."""
        return self._factors.solve(self._factors.coordinates(ds - dt * self.b)) @ self.system.B

    def _sum_of_steps(self, sigma: float, ds: Array, dy: Array) -> Array:
        """Return h, given the predictor's steps."""
        scaling = self.scaling
        target = sigma * self.mu * scaling.identity - scaling.product(ds, dy)
        return scaling.divide(target) - self.lam

    def _step_length(self, ds: Array, dy: Array, share: float) -> float:
        """Return that share of the way to the cones' boundary, but at most one."""
        return share / max(-self.scaling.depth(np.array([ds, dy])).min(), share)
