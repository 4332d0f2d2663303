"""The domain of a sum-of-squares constraint."""

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy.printing import brief
from ..._linalg.types import Array
from .._polynomials.polynomial import Polynomial, as_polynomial


class Condition(NamedTuple):
    """g >= 0, or g == 0; or else `matrix` is semidefinite, and g is its quadratic form."""

    g: Polynomial
    is_equation: bool = False
    matrix: tuple[tuple[Polynomial, ...], ...] = ()

    @property
    def entries(self) -> list[Polynomial]:
        return [entry for row in self.matrix for entry in row] or [self.g]

    def indeterminates(self, names: tuple[str, ...]) -> Array:
        """Return a mask of the names that the condition uses."""
        return np.vstack([entry._in(names) for entry in self.entries]).sum(0) > 0


def conditions(on: Any, role: str = "on") -> Iterator[Condition]:
    """Yield the conditions in `on`. A polynomial g stands for g >= 0."""
    if isinstance(on, Polynomial):
        yield Condition(on)
    elif hasattr(on, "_difference"):
        yield Condition(on._difference, is_equation=True)
    elif _is_square(on):
        raise TypeError(
            f"A matrix in {role}= is ambiguous. Write sos.SOS(G) for where G is semidefinite, or "
            "list its entries one by one, if each is nonnegative."
        )
    elif hasattr(on, "_polynomial") and not on._conditions:
        yield Condition(on._polynomial, matrix=on._matrix)
    elif isinstance(on, np.bool_ | cp.Constraint) or on is False:
        raise TypeError(
            f"{role}= takes polynomials g, g >= 0 and h == 0, but not {brief(on)}. Write an "
            "array's equations one by one."
        )
    elif isinstance(on, Iterable) and not isinstance(on, cp.Expression | str):
        for part in on:
            yield from conditions(part, role)
    elif on is not None and on is not True:  # p == p says nothing
        yield Condition(as_polynomial(on))


def _is_square(item: Any) -> bool:
    if not isinstance(item, np.ndarray | list | tuple) or isinstance(item, Polynomial):
        return False
    rows = list(item) if np.iterable(item) else []
    is_table = all(isinstance(row, np.ndarray | list | tuple) and np.iterable(row) for row in rows)
    if not (is_table and len(rows) > 1 and all(len(row) == len(rows) for row in rows)):
        return False
    return all(
        isinstance(entry, Polynomial | Real) and not hasattr(entry, "_difference")
        for row in rows
        for entry in row
    )
