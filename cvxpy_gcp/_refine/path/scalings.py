"""Nesterov and Todd's scaling of a slack s and a dual y, for each symmetric cone.

The scaling is a linear map T of the cone onto itself with T s = inv(T') y. Their common value is
`lam`. Each class holds a batch of equal cones, and its vectors list them one after the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._linalg.blocks import Block
from ..._linalg.geometry import NonnegativeCone, PSDCone, Rotated
from ..._linalg.types import Array


class Scaling(ABC):
    """The operations that an interior-point method needs of a cone."""

    lam: Array
    identity: Array  # of the Jordan product

    @abstractmethod
    def scale(self, slacks: Array) -> Array:
        """Return T s for each slack s along the last axis."""

    @abstractmethod
    def unscale_dual(self, v: Array) -> Array:
        """Return T'v, the dual that the scaled vector v stands for."""

    @abstractmethod
    def product(self, u: Array, v: Array) -> Array:
        """Return the Jordan product, which is (UV + VU) / 2 for matrices."""

    @abstractmethod
    def divide(self, v: Array) -> Array:
        """Return the u whose product with lam is v."""

    @abstractmethod
    def depth(self, vectors: Array) -> Array:
        """Return the largest c with v - c * lam in the cone, for each row v."""

    @abstractmethod
    def moved(self, s: Array, y: Array) -> "Scaling":
        """Return the scaling of another interior pair, which is given in this scaling."""


class NonnegativeScaling(Scaling):
    """The scaling of nonnegative rows, for which T is diagonal."""

    def __init__(self, weights: Array, lam: Array) -> None:
        self._weights, self.lam, self.identity = weights, lam, np.ones(len(lam))

    def scale(self, slacks: Array) -> Array:
        return self._weights * slacks

    def unscale_dual(self, v: Array) -> Array:
        return self._weights * v

    def product(self, u: Array, v: Array) -> Array:
        return u * v

    def divide(self, v: Array) -> Array:
        return v / self.lam

    def depth(self, vectors: Array) -> Array:
        return (vectors / self.lam).min(-1)

    def moved(self, s: Array, y: Array) -> Scaling:
        return NonnegativeScaling(self._weights * np.sqrt(y / s), np.sqrt(s * y))


class PSDScaling(Scaling):
    """The scaling of matrices: T maps S to R S R', and lam is diagonal.

    Each step multiplies R by a well-conditioned factor. So S and Y are never formed, and keep
    eigenvalues that rounding would take from them.
    """

    def __init__(self, cone: PSDCone, R: Array, spectrum: Array) -> None:
        self._cone, self._R, self._transposed = cone, R, R.mT.copy()
        first, second = (spectrum[:, index] for index in cone.factors())
        self.identity = np.tile(cone.axis, len(R))
        self.lam = self.identity * first.ravel()
        self._geometric_means = np.sqrt(first * second).ravel()
        self._arithmetic_means = (first + second).ravel() / 2

    def scale(self, slacks: Array) -> Array:
        return self._vector(self._R @ self._matrices(slacks) @ self._transposed)

    def unscale_dual(self, v: Array) -> Array:
        return self._vector(self._transposed @ self._matrices(v) @ self._R)

    def product(self, u: Array, v: Array) -> Array:
        UV = self._matrices(u) @ self._matrices(v)
        return self._vector(UV + UV.mT) / 2

    def divide(self, v: Array) -> Array:
        return v / self._arithmetic_means

    def depth(self, vectors: Array) -> Array:
        return np.linalg.eigvalsh(self._matrices(vectors / self._geometric_means))[..., 0].min(-1)

    def moved(self, s: Array, y: Array) -> Scaling:
        root_of_s, root_of_y = np.linalg.cholesky(self._matrices(np.array([s, y])))
        U, spectrum, _ = np.linalg.svd(root_of_y.mT @ root_of_s)
        factor = (root_of_y @ U / np.sqrt(spectrum)[:, None]).mT
        return PSDScaling(self._cone, factor @ self._R, spectrum)

    def _matrices(self, vectors: Array) -> Array:
        return self._cone.matrices(vectors.reshape(*vectors.shape[:-1], len(self._R), -1))

    def _vector(self, matrices: Array) -> Array:
        return self._cone.packed(matrices).reshape(*matrices.shape[:-3], -1)


class SecondOrderScaling(Scaling):
    """The scaling of second-order cones, one in each row: T is a scaled hyperbolic rotation."""

    def __init__(self, s: Array, y: Array) -> None:
        size_of_s, size_of_y = _hyperbolic_norm(s), _hyperbolic_norm(y)
        middle = _reflected(s) / size_of_s + y / size_of_y
        self._point = middle / np.sqrt(2 + 2 * _dot(s, y) / (size_of_s * size_of_y))
        self._factor, self._shape = np.sqrt(size_of_y / size_of_s), s.shape
        self.lam = self.scale(s.ravel())
        self.identity = np.tile(np.eye(1, s.shape[1])[0], len(s))

    def scale(self, slacks: Array) -> Array:
        return (self._factor * _rotated(self._point, self._cones(slacks))).reshape(slacks.shape)

    def unscale_dual(self, v: Array) -> Array:
        return self.scale(v)

    def product(self, u: Array, v: Array) -> Array:
        u, v = self._cones(u), self._cones(v)
        return np.hstack([_dot(u, v), u[:, :1] * v[:, 1:] + v[:, :1] * u[:, 1:]]).ravel()

    def divide(self, v: Array) -> Array:
        lam, v = self._cones(self.lam), self._cones(v)
        head = _dot(_reflected(lam), v) / _hyperbolic_norm(lam) ** 2
        return np.hstack([head, (v[:, 1:] - head * lam[:, 1:]) / lam[:, :1]]).ravel()

    def depth(self, vectors: Array) -> Array:
        size = _hyperbolic_norm(lam := self._cones(self.lam))
        v = _rotated(_reflected(lam) / size, self._cones(vectors)) / size
        return (v[..., 0] - np.linalg.norm(v[..., 1:], axis=-1)).min(-1)

    def moved(self, s: Array, y: Array) -> Scaling:
        slack = _rotated(_reflected(self._point), self._cones(s)) / self._factor
        return SecondOrderScaling(slack, self._cones(self.unscale_dual(y)))

    def _cones(self, vectors: Array) -> Array:
        return vectors.reshape(*vectors.shape[:-1], *self._shape)


class ProductScaling(Scaling):
    """The scalings of several blocks, side by side."""

    def __init__(self, rows: Sequence[slice], parts: Sequence[Scaling]) -> None:
        self._rows, self._parts = rows, list(zip(rows, parts))
        self.lam = np.concatenate([part.lam for part in parts])
        self.identity = np.concatenate([part.identity for part in parts])

    @classmethod
    def centred_at(cls, blocks: list[Block], slack: Array) -> "ProductScaling":
        """Return the scaling of an interior slack and of its inverse as the dual."""
        parts = [_centred_at(block, block.of(slack)) for block in blocks]
        return cls([block.rows for block in blocks], parts)

    def scale(self, slacks: Array) -> Array:
        return np.concatenate([part.scale(slacks[..., rows]) for rows, part in self._parts], -1)

    def unscale_dual(self, v: Array) -> Array:
        return np.concatenate([part.unscale_dual(v[rows]) for rows, part in self._parts])

    def product(self, u: Array, v: Array) -> Array:
        return np.concatenate([part.product(u[rows], v[rows]) for rows, part in self._parts])

    def divide(self, v: Array) -> Array:
        return np.concatenate([part.divide(v[rows]) for rows, part in self._parts])

    def depth(self, vectors: Array) -> Array:
        return np.min([part.depth(vectors[..., rows]) for rows, part in self._parts], 0)

    def moved(self, s: Array, y: Array) -> "ProductScaling":
        parts = [part.moved(s[rows], y[rows]) for rows, part in self._parts]
        return ProductScaling(self._rows, parts)


def _centred_at(block: Block, slack: Array) -> Scaling:
    cone = block.geometry
    assert not isinstance(cone, Rotated), "rotated cones are turned into second-order ones first"
    if isinstance(cone, NonnegativeCone):
        return NonnegativeScaling(1 / slack.ravel(), np.ones(slack.size))
    if isinstance(cone, PSDCone):
        R = np.linalg.inv(np.linalg.cholesky(cone.matrices(slack)))
        return PSDScaling(cone, R, np.ones(R.shape[:2]))
    return SecondOrderScaling(slack, _reflected(slack) / _hyperbolic_norm(slack) ** 2)


def _dot(u: Array, v: Array) -> Array:
    return (u * v).sum(-1, keepdims=True)


def _reflected(v: Array) -> Array:
    return np.concatenate([v[..., :1], -v[..., 1:]], -1)


def _hyperbolic_norm(v: Array) -> Array:
    rest = np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
    return np.sqrt((v[:, :1] - rest) * (v[:, :1] + rest))


def _rotated(point: Array, v: Array) -> Array:
    """Apply the hyperbolic rotation that takes the cone's axis to `point`."""
    head = _dot(point, v)
    tail = v[..., 1:] + point[:, 1:] * (head + v[..., :1]) / (1 + point[:, :1])
    return np.concatenate([head, tail], -1)
