"""Says how a problem would be read, without searching for its optimum."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from .._cvxpy.internals import values_kept
from .._model.declare.checks import check_parameters
from .._options import Options
from .method import leaves
from .state import ConeForm, State


@dataclass(frozen=True, repr=False)
class Explanation:
    """How a problem would be read.

    Attributes
    ----------
    accepted : bool
    reason : str
        Why the problem is refused, or an empty string.
    rewrites : tuple of str
        How it would be restated.
    search : str
        The kind of search that it would get, or an empty string.
    """

    accepted: bool
    reason: str = ""
    rewrites: tuple[str, ...] = ()
    search: str = ""

    def __repr__(self) -> str:
        if not self.accepted:
            return f"Refused. {self.reason}"
        lines = (f"Rewritten: {rewrite}" for rewrite in self.rewrites)
        return "\n".join([f"Accepted (search: {self.search}).", *lines])


def explain(problem: cp.Problem, **options: Any) -> Explanation:
    """Say whether `solve` accepts a problem and how it reads it, like CVXPY's ``is_dqcp()``.

    It does not search for the optimum, and changes nothing. It may run the convex solves that prove
    signs. A ratio whose optimum lies where it is not quasiconvex is refused only by `solve`.

    Parameters
    ----------
    problem : cp.Problem
    **options
        As for `solve`.

    Returns
    -------
    An object with `accepted`, `reason`, `rewrites` and `search`, which prints as text.

    Examples
    --------
    >>> x = cp.Variable(name="x")
    >>> gcp.explain(cp.Problem(cp.Maximize(x / (x + 1)), [x >= 0, x <= 3]))
    Accepted (search: Newton).
    Rewritten: x + 1.0 >= 0 follows from the constraints' bounds.
    """
    parsed = Options.parse({name: value for name, value in options.items() if name != "method"})
    try:
        with values_kept(leaves(problem)):
            check_parameters(problem)
            rewrites, search = State(problem, isinstance(problem, ConeForm)).plan(parsed)
    except (cp.error.DQCPError, ValueError) as refusal:
        return Explanation(False, str(refusal))
    return Explanation(True, "", rewrites, search)
