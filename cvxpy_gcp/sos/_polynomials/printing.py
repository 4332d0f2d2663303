"""Polynomials as text and as LaTeX. A coefficient that is not a number shows as c with an index."""

import re
from collections.abc import Callable

import numpy as np

from ..._linalg.types import Array
from .coefficients import Coefficients


def text(names: tuple[str, ...], exponents: Array, coefficients: Coefficients) -> str:
    def power(name: str, exponent: int) -> str:
        return name if exponent == 1 else f"{name}**{exponent}"

    return _join(names, exponents, coefficients, power, "{:.6g}".format, "c[{}]".format, "*")


def latex(names: tuple[str, ...], exponents: Array, coefficients: Coefficients) -> str:
    def power(name: str, exponent: int) -> str:
        stem = name.rstrip("0123456789")
        letters = re.sub(r"[^A-Za-z0-9]", "", stem)
        symbol = letters if len(letters) == 1 else rf"\mathrm{{{letters}}}"
        index = f"_{{{name[len(stem) :]}}}" if stem != name else ""
        return symbol + index + (f"^{{{exponent}}}" if exponent != 1 else "")

    def number(value: float) -> str:
        mantissa, _, exponent = f"{value:.4g}".partition("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    return _join(names, exponents, coefficients, power, number, "c_{{{}}}".format, " ")


def _join(
    names: tuple[str, ...],
    exponents: Array,
    coefficients: Coefficients,
    power: Callable[[str, int], str],
    number: Callable[[float], str],
    unknown: Callable[[int], str],
    times: str,
) -> str:
    """Return the sum of the terms as text, in the notation that the arguments give."""
    rows, columns, values = coefficients.entries
    constants = np.bincount(rows, values * (columns == 0), len(exponents))
    is_unknown = np.bincount(rows, columns > 0, len(exponents)) > 0
    line = ""
    for place, k in enumerate(np.argsort(-exponents.sum(1), kind="stable")):
        factors = [power(name, exponent) for name, exponent in zip(names, exponents[k]) if exponent]
        size = unknown(place) if is_unknown[k] else number(abs(constants[k]))
        is_negative = constants[k] < 0 and not is_unknown[k]
        line += (" - " if is_negative else " + ") if line else "-" * bool(is_negative)
        line += times.join(factors if factors and size == "1" else [size, *factors])
    return line or "0"
