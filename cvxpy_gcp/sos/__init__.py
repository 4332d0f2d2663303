"""Sum-of-squares programs: polynomials, the SOS constraint, and analyses of polynomial systems."""

from ._analyses.attraction import region_of_attraction
from ._analyses.level_sets import decay_rate, largest_level_set
from ._constraints.constraint import SOS
from ._polynomials import scalars  # noqa: F401  it completes Polynomial
from ._polynomials.construct import (
    indeterminates,
    lie_derivative,
    monomials,
    polynomial,
    sos_polynomial,
)
from ._polynomials.polynomial import Polynomial

__all__ = [
    "SOS",
    "Polynomial",
    "decay_rate",
    "indeterminates",
    "largest_level_set",
    "lie_derivative",
    "monomials",
    "polynomial",
    "region_of_attraction",
    "sos_polynomial",
]
