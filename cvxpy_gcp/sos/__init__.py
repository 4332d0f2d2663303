"""Sum-of-squares programs: polynomials, the SOS constraint, and analyses of polynomial systems."""

from . import _scalars  # noqa: F401  it completes Polynomial
from ._analyses import decay_rate, largest_level_set
from ._attraction import region_of_attraction
from ._constraint import SOS
from ._construct import indeterminates, lie_derivative, monomials, polynomial, sos_polynomial
from ._polynomial import Polynomial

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
