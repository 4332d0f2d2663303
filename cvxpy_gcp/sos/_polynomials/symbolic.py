"""To SymPy and back, on a polynomial's bare arrays."""

import operator
from typing import Any

import numpy as np

from ..._extras import require
from ..._linalg.types import Array
from . import exponents as _exponents


def read(expression: Any, more_names: tuple[str, ...]) -> tuple[tuple[str, ...], Array, Array]:
    """Return the names, exponents and coefficients. The order term of a series is dropped."""
    sympy = require("sympy", extra="sympy")
    expression = sympy.sympify(expression).as_expr().removeO()
    symbols = {symbol.name: symbol for symbol in expression.free_symbols}
    names = _exponents.merged_names(tuple(symbols), more_names)
    generators = [symbols.get(name, sympy.Dummy()) for name in names]
    try:
        terms = sympy.Poly(expression, *generators, sympy.Dummy()).terms()
    except sympy.PolynomialError:
        raise ValueError(
            f"{expression} is not a polynomial. Expand it first, with sympy.series."
        ) from None
    exponents, values = zip(*terms)
    return names, np.array(exponents)[:, :-1], np.array(values, float)


def write(names: tuple[str, ...], exponents: Array, values: Array) -> Any:
    sympy = require("sympy", extra="sympy")
    symbols = [sympy.Symbol(name) for name in names]
    numbers = (int(value) if value.is_integer() else value for value in values.tolist())
    monomials = (sympy.Mul(*map(pow, symbols, row)) for row in exponents.tolist())
    return sympy.Add(*map(operator.mul, numbers, monomials))
