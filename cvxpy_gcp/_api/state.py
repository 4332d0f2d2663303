"""What is remembered about a problem between solves. It is kept beside the problem, not in it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, ref

import cvxpy as cp

from .._base.internals import adopt
from .._lower.dqcp import UnknownAtomError
from .._lower.lower import lower
from .._routes.convex import ConvexRoute
from .._routes.pencils import PencilRoute
from .._routes.sublevels import SublevelRoute
from .._solution.result import Prediction
from .checks import check_constants


@dataclass
class Solved:
    """The last solve, for `sensitivity`."""

    stats: Any
    prediction: Prediction | None
    parameter_values: list[Any] = field(default_factory=list)


class State:
    """A problem's routes, each built when it is first needed."""

    def __init__(self, problem: cp.Problem, as_cone_form: bool) -> None:
        adopt(problem)
        check_constants(problem)
        self._problem, self._as_cone_form = ref(problem), as_cone_form
        self.is_convex = not as_cone_form and problem.is_dcp()
        self.solved: Solved | None = None

    @cached_property
    def convex(self) -> ConvexRoute:
        return ConvexRoute(self._problem())

    @cached_property
    def searched(self) -> PencilRoute | SublevelRoute:
        try:
            return PencilRoute(lower(self._problem(), self._as_cone_form))
        except UnknownAtomError as error:
            return SublevelRoute(self._problem(), atom=str(error))


class ConeForm:
    """Marks a class of problems as being in the cone form, whatever else they could be read as."""


_STATES: "WeakKeyDictionary[cp.Problem, State]" = WeakKeyDictionary()


def state_of(problem: cp.Problem) -> State:
    """A copied or unpickled problem is a new object, and so starts afresh."""
    if problem not in _STATES:
        _STATES[problem] = State(problem, isinstance(problem, ConeForm))
    return _STATES[problem]
