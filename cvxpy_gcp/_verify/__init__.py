"""The judge: the only source of bounds, of `infeasible` and of `unbounded`.

It sees the unscaled rows of the problem, min t subject to t*Bz - Az in K and Xz in C for
z = (x, 1), and a candidate. It knows nothing of how the candidate was found, so a heuristic or a
solver can cost solves and cannot cost correctness.

A *point* gives an upper bound (`points`). Each row is summed with an error below ROUNDING times
the sum of the sizes of its terms. If every vector that close to the sums lies in the cones, the
point meets its level exactly. Scalar constraints may instead miss by TOLERANCE of their terms, if
the multipliers price that miss far below the accuracy that was asked for.

A *certificate* gives a lower bound (`bounds`). For y and v in the dual of K and w in that of C, let

    d = (t*B - A)'y + X'w + B'v.

A point with a level of at most t has b = Bz in K, so it meets t itself, and d'z >= <v, b> >= 0.
If the constraints confine x to a box (`box`) on which that cannot hold, no such point exists.
Without a box, every entry of d but the constant must vanish, to within CANCELLED of its own terms.
The certificate is then exact for data that differ from the user's in their last digits. No choice
of units changes this test, and a dual of iterates that run away fails it, because its small entries
do not cancel. What is left of d is priced, which gives the size of point that the bound covers.
Where b may be singular, <v, b> may vanish, and then only the constant can pay that price.

If <y, b> is also never positive, no higher level helps, and the problem is infeasible. It is
unbounded if it has a point, and a ray of X along which b stays as it is and -a outgrows b; or
if its level tends to one at which the objective has a pole.
"""

from .bounds import Bound, Certificate, Refuter, Witness, on_trust
from .box import enclosing_box
from .implied import Implications
from .points import TOLERANCE, Examiner, Flaw, Point, Prices, Thin

__all__ = [
    "TOLERANCE",
    "Bound",
    "Certificate",
    "Examiner",
    "Flaw",
    "Implications",
    "Point",
    "Prices",
    "Refuter",
    "Thin",
    "Witness",
    "enclosing_box",
    "on_trust",
]
