"""The cones as sets of vectors. Each method takes a batch, with one vector per row."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .types import Array

_TINY = 1e-300  # keeps a logarithm or a quotient defined on a cone's boundary
_LOG_RANGE = 200.0  # keeps an exponential and its square finite
_SINGULAR = 1e-15  # an eigenvalue this far below the largest is rounding
_DECADES = np.logspace(-16, 16, 33)
_OFFSETS = np.concatenate([-_DECADES[::-1], [0.0], _DECADES])
_SECTIONS = np.linspace(0, 1, 65)


@dataclass(frozen=True)
class Geometry(ABC):
    """A closed convex cone in `dim` dimensions."""

    dim: int
    self_dual = True

    @cached_property
    @abstractmethod
    def axis(self) -> Array:
        """A vector of size about one, interior to both the cone and its dual."""

    @abstractmethod
    def depth(self, v: Array) -> Array:
        """Return a number that is nonnegative inside, and about minus the distance outside."""

    def normal(self, v: Array) -> Array:
        """Return a supporting normal of the cone near v. Its product with an outside v is < 0."""
        return np.ones(v.shape)

    def factors(self) -> tuple[Array, Array]:
        """Return `first`, `second` so that scaling by sqrt(d[first] * d[second]) keeps the cone."""
        return np.zeros(self.dim, int), np.zeros(self.dim, int)

    def least_level(self, b: Array, a: Array, start: Array) -> Array:
        """Return the least t with t*b - a in the cone, searched around `start`; inf if none."""
        size = np.abs(a).max(1) / np.maximum(np.abs(b).max(1), _TINY) + np.abs(start)
        grid = start[:, None] + np.clip(size, _TINY, 1e100)[:, None] * _OFFSETS
        inside = self._contains(grid, b, a)
        none, every, cones = ~inside.any(1), inside[:, 0], np.arange(len(b))
        for _ in range(9):
            first = np.maximum(inside.argmax(1), 1)
            low, high = grid[cones, first - 1], grid[cones, first]
            grid = high[:, None] + (low - high)[:, None] * _SECTIONS[::-1]
            inside = self._contains(grid, b, a)
            inside[:, 0], inside[:, -1] = False, True
        return np.where(none, np.inf, np.where(every, -np.inf, high))

    def _contains(self, levels: Array, b: Array, a: Array) -> Array:
        points = levels[:, :, None] * b[:, None, :] - a[:, None, :]
        return self.depth(points.reshape(-1, self.dim)).reshape(levels.shape) >= 0


@dataclass(frozen=True)
class ZeroCone(Geometry):
    """The zero cone: an equality."""

    dim: int = 1
    self_dual = False

    @cached_property
    def axis(self) -> Array:
        return np.zeros(1)

    def depth(self, v: Array) -> Array:
        return -np.abs(v[:, 0])

    def least_level(self, b: Array, a: Array, start: Array) -> Array:
        return np.full(len(b), -np.inf)  # it leaves the choice to the others, and is checked after


@dataclass(frozen=True)
class NonnegativeCone(Geometry):
    """The nonnegative numbers."""

    dim: int = 1

    @cached_property
    def axis(self) -> Array:
        return np.ones(1)

    def depth(self, v: Array) -> Array:
        return v[:, 0]

    def least_level(self, b: Array, a: Array, start: Array) -> Array:
        b, a = b[:, 0], a[:, 0]
        return np.divide(a, b, out=np.where(a > 0, np.inf, -np.inf), where=b > 0)


@dataclass(frozen=True)
class Lorentz(Geometry):
    """The second-order cone, with the bound first."""

    @cached_property
    def axis(self) -> Array:
        return np.eye(1, self.dim)[0]

    def depth(self, v: Array) -> Array:
        return v[:, 0] - np.sqrt(np.square(v[:, 1:]).sum(1))

    def normal(self, v: Array) -> Array:
        norm = np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
        return np.column_stack([np.ones(len(v)), -v[:, 1:] / np.maximum(norm, _TINY)])


@dataclass(frozen=True)
class Rotated(Geometry):
    """The cone 2 * u * v >= |w|^2 with u, v >= 0, in which u and v may have different units."""

    @cached_property
    def axis(self) -> Array:
        return 1.0 * (np.arange(self.dim) < 2)

    def factors(self) -> tuple[Array, Array]:
        each = np.arange(self.dim)
        return 1 * (each == 1), 1 * (each > 0)

    def depth(self, v: Array) -> Array:
        return Lorentz(self.dim).depth(self.turned(v))

    def normal(self, v: Array) -> Array:
        u, other = np.maximum(v[:, :2], 0).T
        size = np.square(v[:, 2:]).sum(1) / 2
        is_first = u >= other  # the smaller of the two is put on the boundary
        large = np.maximum(np.maximum(u, other), np.sqrt(size) + _TINY)
        pair = np.where(is_first, [size / large, large], [large, size / large])
        return np.column_stack([*pair, -v[:, 2:]]) / large[:, None]

    @staticmethod
    def turned(v: Array) -> Array:
        """Convert to a second-order cone's coordinates, or back."""
        return np.column_stack([v[:, :2] @ [[1, 1], [1, -1]] / np.sqrt(2), v[:, 2:]])


@dataclass(frozen=True)
class ExponentialCone(Geometry):
    """The closure of y * exp(x / y) <= z with y > 0."""

    dim: int = 3
    self_dual = False

    @cached_property
    def axis(self) -> Array:
        return np.array([-1.0, 1.0, 1.0])

    def depth(self, v: Array) -> Array:
        x, y, z = v[:, 0], np.maximum(v[:, 1], _TINY), np.maximum(v[:, 2], _TINY)
        with np.errstate(over="ignore"):
            slack = np.maximum(y * (np.log(z) - np.log(y)) - x, z - y * np.exp(x / y))
        return np.minimum(slack, 0) + np.minimum(v[:, 1:], 0).sum(1)

    def normal(self, v: Array) -> Array:
        ratio = np.clip(v[:, 0] / np.maximum(v[:, 1], _TINY), -_LOG_RANGE, _LOG_RANGE)
        return np.column_stack([-np.ones(len(v)), ratio - 1, np.exp(-ratio)])


@dataclass(frozen=True)
class PowerCone(Geometry):
    """The cone x**alpha * y**(1 - alpha) >= |z| with x, y >= 0."""

    dim: int = 3
    alpha: float = 0.5
    self_dual = False

    @cached_property
    def axis(self) -> Array:
        return np.array([1.0, 1.0, 0.0])

    def depth(self, v: Array) -> Array:
        x, y, z = np.maximum(v[:, 0], _TINY), np.maximum(v[:, 1], _TINY), np.abs(v[:, 2])
        alpha, beta = self.alpha, 1 - self.alpha
        with np.errstate(over="ignore"):
            slacks = (x**alpha * y**beta - z, x - (z / y**beta) ** (1 / alpha))
            slack = np.maximum(np.maximum(*slacks), y - (z / x**alpha) ** (1 / beta))
        return np.minimum(slack, 0) + np.minimum(v[:, :2], 0).sum(1)

    def normal(self, v: Array) -> Array:
        (x, y), alpha = np.maximum(v[:, :2], _TINY).T, self.alpha
        ratio = np.exp(np.clip(np.log(y) - np.log(x), -_LOG_RANGE, _LOG_RANGE))
        sides = alpha * ratio ** (1 - alpha), (1 - alpha) * ratio**-alpha
        return np.column_stack([*sides, -np.sign(v[:, 2])])


@dataclass(frozen=True)
class PSDCone(Geometry):
    """Semidefinite matrices: the upper triangle by columns, off-diagonals times sqrt(2)."""

    order: int = 1

    @classmethod
    def of_order(cls, order: int) -> "PSDCone":
        return cls(order * (order + 1) // 2, order)

    @cached_property
    def axis(self) -> Array:
        rows, columns = self.factors()
        return (rows == columns).astype(float)

    @cached_property
    def weights(self) -> Array:
        return _triangle(self.order)[2]

    def factors(self) -> tuple[Array, Array]:
        return _triangle(self.order)[:2]

    def matrices(self, v: Array) -> Array:
        return (v / self.weights).take(_places(self.order), -1)

    def packed(self, matrices: Array) -> Array:
        rows, columns = self.factors()
        return matrices[..., rows, columns] * self.weights

    def depth(self, v: Array) -> Array:
        return np.linalg.eigvalsh(self.matrices(v))[:, 0]

    def normal(self, v: Array) -> Array:
        least = np.linalg.eigh(self.matrices(v))[1][:, :, :1]
        return self.packed(least @ least.mT)

    def least_level(self, b: Array, a: Array, start: Array) -> Array:
        B, A = self.matrices(b), self.matrices(a)
        of_b, of_a = np.abs(B.diagonal(0, 1, 2)), np.abs(A.diagonal(0, 1, 2))
        has_diagonal = (of_b > 0).all(1, keepdims=True)
        sizes = np.sqrt(np.where(has_diagonal, of_b, np.abs(start)[:, None] * of_b + of_a))
        sizes = np.where(sizes > 0, sizes, 1.0)  # a graded matrix keeps its small eigenvalues
        B, A = (M / sizes[:, :, None] / sizes[:, None, :] for M in (B, A))
        spectrum, basis = np.linalg.eigh(B)
        definite = spectrum[:, 0] > _SINGULAR * spectrum[:, -1]
        whitening = basis[definite] / np.sqrt(spectrum[definite])[:, None, :]
        levels = np.empty(len(b))
        levels[definite] = np.linalg.eigvalsh(whitening.mT @ A[definite] @ whitening)[:, -1]
        for k in np.flatnonzero(~definite):
            levels[k] = _leftmost_root(B[k], A[k], start[k])
        return levels


@cache
def _triangle(order: int) -> tuple[Array, Array, Array]:
    columns, rows = np.tril_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


@cache
def _places(order: int) -> Array:
    """Return the position of each entry of a symmetric matrix in its packed triangle."""
    rows, columns, _ = _triangle(order)
    places = np.empty((order, order), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _leftmost_root(B: Array, A: Array, level: float) -> float:
    """Return the least t with t*B - A semidefinite, by Newton on the concave least eigenvalue."""
    size_a, size_b = np.abs(A).max(), np.abs(B).max()
    if size_b == 0:
        return -np.inf if np.linalg.eigvalsh(A)[-1] <= 0 else np.inf
    stride, feasible, went_right = 1e-6 * (abs(level) + size_a / size_b), np.inf, False
    for _ in range(60):
        spectrum, basis = np.linalg.eigh(level * B - A)
        depth, slope = spectrum[0], basis[:, 0] @ B @ basis[:, 0]
        if depth >= 0 and not went_right:
            feasible, level, stride = level, level - stride, 100 * stride
        elif slope < -1e-6 * size_b and not went_right:  # the feasible levels end further left
            level -= depth / slope + 1e-3 * stride
        elif slope <= 1e-14 * size_b:
            break
        elif depth >= -1e-15 * (abs(level) * size_b + size_a):
            return min(level - min(depth, 0) / slope, feasible)
        else:
            level, went_right = level - depth / slope, True
    return feasible
