"""Polynomials that change from round to round, as parameters, so that problems compile once."""

from collections.abc import Callable
from typing import Generic, TypeVar

import cvxpy as cp
import numpy as np

from .._polynomials.construct import from_exponents, polynomial
from .._polynomials.polynomial import Polynomial

Made = TypeVar("Made")


class CompilationCache(Generic[Made]):
    """Keeps what `build` makes of some polynomials, for as long as they have the same terms.

    A parameter that is zero would not do for a missing term: it leaves a Gram matrix no interior.
    """

    def __init__(self, build: Callable[..., Made]) -> None:
        self._build = build
        self._made: Made | None = None
        self._terms: list[list[list[int]]] = []
        self._parameters: list[cp.Parameter] = []

    def __call__(self, *polynomials: Polynomial) -> Made:
        terms = [p._exponents.tolist() for p in polynomials]
        if terms != self._terms:
            self._terms, self._made = terms, None
            self._parameters = [cp.Parameter(len(own)) for own in terms]
        for parameter, p in zip(self._parameters, polynomials):
            parameter.value = np.array(p._coefficients.value())
        if self._made is None:
            bases = (from_exponents(p._names, p._exponents) for p in polynomials)
            self._made = self._build(*map(polynomial, bases, self._parameters))
        return self._made
