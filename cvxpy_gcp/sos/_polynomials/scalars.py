"""A polynomial of degree zero is also a scalar, so that `cp.Minimize` takes it."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._cvxpy.trees import Marked
from .coefficients import Coefficients
from .polynomial import Polynomial


class UnknownConstant(Polynomial, Marked):
    """A polynomial of degree zero whose coefficient is a CVXPY expression, and so is it."""

    def __init__(self, p: Polynomial) -> None:
        Polynomial.__init__(self, p._names, p._exponents, p._coefficients)
        super(Marked, self).__init__(cp.sum(p._coefficients.expression()))

    def copy(self, args: Any = None, id_objects: Any = None) -> cp.Expression:
        return (args or self.args)[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> cp.Expression:
        return self.args[0].__deepcopy__(memo)

    def __str__(self) -> str:
        return repr(self)

    @property
    def value(self) -> "Number | None":
        values = self._coefficients.value()
        return None if values is None else Number(values.sum(), self._names)


class Number(float, Polynomial):  # type: ignore[misc]
    """A float, as CVXPY expects of a value, that has a polynomial's methods."""

    def __new__(cls, number: float, names: tuple[str, ...] = ()) -> "Number":
        return super().__new__(cls, number)

    def __init__(self, number: float, names: tuple[str, ...] = ()) -> None:
        exponents, values = np.zeros((1, len(names)), int), np.array([number])
        Polynomial.__init__(self, names, exponents, Coefficients.of(values))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        inputs = tuple(float(item) if isinstance(item, Number) else item for item in inputs)
        return getattr(ufunc, method)(*inputs, **options)


Polynomial._as_scalar = UnknownConstant
