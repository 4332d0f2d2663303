"""The verifier: the only source of bounds, of `infeasible` and of `unbounded`.

It sees the unscaled rows of the problem

    minimize t   subject to   t*Bz - Az in K,   Xz in C,   z = (x, 1),

and a candidate. It knows nothing of how the candidate was found, so a heuristic or a solver can
cost solves and cannot cost correctness. We write b = Bz and a = Az. A row's *terms* are the sum of
the sizes of all that it adds up. Its rounding error is at most ROUNDING times that (`rounding`).

Each theorem is one function, which opens with its statement and its proof:

    points   strict_point, point_without_interior,    an upper bound
             point_despite_noise
    bounds   bound_on_box, bound_within_radius        a lower bound
             infeasibility
    rays     is_ray, approaches, meets_lower_levels   no lower bound

They use two tools: membership of a cone despite rounding (`cones`), and what X implies by interval
arithmetic (`box`, `implied`).
"""

from .bounds import Bound, bound_on_box, bound_within_radius, infeasibility, on_trust
from .box import Box, Boxes, enclosing_box
from .implied import Implications
from .multipliers import DualCertificate, Residual
from .points import (
    TOLERANCE,
    Flaw,
    Point,
    Prices,
    point_despite_noise,
    point_without_interior,
    strict_point,
)
from .rays import Ray, approaches, is_ray
from .rounding import CANCELLED, ROUNDING

__all__ = [
    "CANCELLED",
    "ROUNDING",
    "TOLERANCE",
    "Bound",
    "Box",
    "Boxes",
    "DualCertificate",
    "Flaw",
    "Implications",
    "Point",
    "Prices",
    "Ray",
    "Residual",
    "approaches",
    "bound_on_box",
    "bound_within_radius",
    "enclosing_box",
    "infeasibility",
    "is_ray",
    "on_trust",
    "point_despite_noise",
    "point_without_interior",
    "strict_point",
]
