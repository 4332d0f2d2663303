"""Monomials at points and over boxes, on bare arrays."""

from typing import Any, NamedTuple

import numpy as np

from ..._linalg.types import Array


def table(names: tuple[str, ...], points: tuple[Any, ...]) -> Array:
    """Return the points with the names along the last axis, from one argument each or an array."""
    count = len(names)
    if len(points) == count and not (count == 1 and np.shape(points[0])[1:] == (1,)):
        return np.stack(np.broadcast_arrays(*points), -1) if count else np.zeros(0)
    if len(points) == 1 and np.shape(points[0])[-1:] == (count,):
        return np.asarray(points[0])
    raise ValueError(
        f"The polynomial is in {', '.join(names)}. Give {count} arguments, or one array whose "
        f"last axis has length {count}."
    )


def named_table(names: tuple[str, ...], exponents: Array, named: dict[str, Any]) -> Array:
    """Return `table` for keyword arguments. Unused names may be given or left out."""
    used = [name for name, powers in zip(names, exponents.T) if powers.any()]
    if not set(used) <= set(named):
        raise ValueError(
            f"The polynomial is in {', '.join(used)}. Name them all; subs replaces only some."
        )
    zero = np.zeros(np.broadcast_shapes(*map(np.shape, named.values())))
    return np.stack([*(named.get(name, 0) + zero for name in names), zero], -1)[..., :-1]


def monomials_at(points: Array, exponents: Array) -> Array:
    points = points.astype(np.result_type(points, float))
    values = np.ones((*points.shape[:-1], len(exponents)), points.dtype)
    for k, powers in enumerate(exponents.T):
        values *= points[..., k, None] ** powers
    return values


def box_integrals(names: list[str], exponents: Array, low: Any, high: Any) -> Array:
    ends = [np.asarray(end, float).ravel() for end in (low, high)]
    is_box = all(end.size in (1, len(names)) and np.isfinite(end).all() for end in ends)
    if not is_box or len(set(names)) < len(names):
        raise ValueError(
            f"low={low} and high={high} give no box for {', '.join(names)}. List each "
            "indeterminate once, and give finite ends: one for all, or one for each."
        )
    powers = exponents + 1
    return np.prod((ends[1] ** powers - ends[0] ** powers) / powers, 1)


class Numeric(NamedTuple):
    """A polynomial as bare arrays."""

    exponents: Array
    numbers: Array

    def value(self, point: Array) -> Any:
        return monomials_at(point, self.exponents) @ self.numbers

    def terms(self, point: Array) -> Any:
        return monomials_at(np.abs(point), self.exponents) @ np.abs(self.numbers)

    def gradient(self, point: Array) -> Array:
        lowered = np.maximum(self.exponents - np.eye(point.shape[-1], dtype=int)[:, None], 0)
        return np.array(
            [
                monomials_at(point, rows) @ (self.numbers * powers)
                for rows, powers in zip(lowered, self.exponents.T)
            ]
        )
