"""The cones that `in_cone` takes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ._linalg import geometry as _geometry
from ._linalg.entries import Entries as _Entries
from ._linalg.types import Array as _Array

__all__ = ["Exponential", "Nonnegative", "Power", "SecondOrder", "Semidefinite"]


class _Cone(ABC):
    """Ties a CVXPY expression's shape to the rows of a numerical cone.

    The defaults suit a cone of vectors, where each column of a matrix is one member.
    """

    _shapes = ""  # for error messages
    _holds_b_exactly = True  # False if b can be in the cone although its representative is not

    @abstractmethod
    def _geometry(self, shape: tuple[int, ...]) -> _geometry.Geometry:
        """Return the numerical cone of one member."""

    @abstractmethod
    def _fits(self, shape: tuple[int, ...]) -> bool: ...

    @abstractmethod
    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        """Return membership of the cone as a constraint of CVXPY's own."""

    def _packing(self, shape: tuple[int, ...]) -> _Entries:
        """Return the map from the entries, in column-major order, to the cone's rows."""
        each = np.arange(np.prod(shape, dtype=int))
        return _Entries(each, each, np.ones(len(each)))

    def _pack(self, value: _Array) -> _Array:
        """Return a value as a batch of members, one in each row."""
        packing = self._packing(value.shape)
        rows = packing.times(value.ravel("F"), packing.rows.max() + 1)
        return rows.reshape(-1, self._geometry(value.shape).dim)

    def _unpack(self, rows: _Array, shape: tuple[int, ...]) -> _Array:
        size = np.prod(shape, dtype=int)
        return self._packing(shape).transposed().times(rows.ravel(), size).reshape(shape, order="F")

    def _default_xi(self, shape: tuple[int, ...]) -> _Array:
        axis = self._geometry(shape).axis
        return self._unpack(np.resize(axis, self._packing(shape).rows.max() + 1), shape)


@dataclass(frozen=True)
class Nonnegative(_Cone):
    """Arrays of any shape with no negative entry. The expression may be concave.

    Examples
    --------
    >>> t, x = cp.Variable(), cp.Variable(2)
    >>> constraint = gcp.in_cone(t * x - 1, gcp.cones.Nonnegative())
    """

    def _geometry(self, shape: tuple[int, ...]) -> _geometry.Geometry:
        return _geometry.NonnegativeCone()

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return True

    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        return expression >= 0


@dataclass(frozen=True)
class SecondOrder(_Cone):
    """Vectors with ``norm(z[1:]) <= z[0]``, or matrices whose columns are such vectors.

    Examples
    --------
    >>> t, x = cp.Variable(), cp.Variable(3)
    >>> constraint = gcp.in_cone(t * x - np.ones(3), gcp.cones.SecondOrder())
    """

    _shapes = "a vector of at least two entries, or a matrix with such columns"

    def _geometry(self, shape: tuple[int, ...]) -> _geometry.Geometry:
        return _geometry.Lorentz(shape[0])

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) in (1, 2) and shape[0] >= 2

    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        return cp.SOC(expression[0], expression[1:], axis=0)


@dataclass(frozen=True)
class Semidefinite(_Cone):
    """Square matrices whose Hermitian part is positive semidefinite, as with ``>>``.

    Examples
    --------
    >>> t, P = cp.Variable(), cp.Variable((2, 2), symmetric=True)
    >>> constraint = gcp.in_cone(t * P - np.eye(2), gcp.cones.Semidefinite())
    """

    _shapes = "a square matrix"

    def _geometry(self, shape: tuple[int, ...]) -> _geometry.Geometry:
        return _geometry.PSDCone.of_order(shape[0]) if shape[0] > 1 else _geometry.NonnegativeCone()

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and shape[0] == shape[1]

    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        return expression >> 0

    def _packing(self, shape: tuple[int, ...]) -> _Entries:
        triangle = _geometry.PSDCone.of_order(order := shape[0])
        (first, second), each = triangle.factors(), np.arange(triangle.dim)
        upper = _Entries(each, first + order * second, triangle.weights / 2)
        return _Entries.join([upper, upper._replace(columns=second + order * first)])


class _ThreeDimensional(_Cone):
    """A cone of triples."""

    _shapes = "a vector of three entries, or a matrix with three rows"

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) in (1, 2) and shape[0] == 3


@dataclass(frozen=True)
class Exponential(_ThreeDimensional):
    """Triples with ``y * exp(x / y) <= z`` and ``y > 0``, closed, as in ``cp.ExpCone(x, y, z)``.

    Examples
    --------
    >>> t, x = cp.Variable(), cp.Variable()
    >>> constraint = gcp.in_cone(cp.hstack([1, 1, t * x]), gcp.cones.Exponential())
    """

    def _geometry(self, shape: tuple[int, ...]) -> _geometry.Geometry:
        return _geometry.ExponentialCone()

    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        return cp.ExpCone(expression[0], expression[1], expression[2])


@dataclass(frozen=True)
class Power(_ThreeDimensional):
    """Triples with ``x**alpha * y**(1 - alpha) >= abs(z)`` and ``x, y >= 0``.

    Parameters
    ----------
    alpha : float
        Strictly between 0 and 1, as in ``cp.PowCone3D(x, y, z, alpha)``.

    Examples
    --------
    >>> t, x = cp.Variable(), cp.Variable()
    >>> constraint = gcp.in_cone(cp.hstack([t * x, 1, 2]), gcp.cones.Power(0.3))
    """

    alpha: float

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise ValueError(f"Power({self.alpha!r}): choose alpha strictly between 0 and 1.")

    def _geometry(self, shape: tuple[int, ...]) -> _geometry.Geometry:
        return _geometry.PowerCone(alpha=float(self.alpha))

    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        return cp.PowCone3D(expression[0], expression[1], expression[2], self.alpha)
