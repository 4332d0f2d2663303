"""What is remembered about a problem between solves. It is kept beside the problem, not in it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, ref

import cvxpy as cp
import numpy as np

from .._base.internals import adopt
from .._lower.dqcp import UnknownAtomError
from .._lower.lower import lower
from .._routes.options import Options
from .._routes.pencils import PencilRoute
from .._routes.quadratic import QuadraticRoute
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
        self._exponents = _exponents(problem)
        self.solved: Solved | None = None

    def route(self, options: Options) -> PencilRoute | SublevelRoute | QuadraticRoute:
        problem = self._problem()
        if not self._as_cone_form and QuadraticRoute.is_needed(problem, options.solver):
            return QuadraticRoute(problem)
        if (exponents := _exponents(problem)) != self._exponents:
            self._exponents = exponents
            vars(self).pop("searched", None)
        return self.searched

    @cached_property
    def searched(self) -> PencilRoute | SublevelRoute:
        try:
            return PencilRoute(lower(self._problem(), self._as_cone_form))
        except UnknownAtomError as error:
            return SublevelRoute(self._problem(), atom=str(error))


def _exponents(problem: cp.Problem) -> list[Any]:
    """Those of the power cones. They may be parameters, but are compiled as numbers."""
    cones = [c for c in problem.constraints if isinstance(c, cp.PowCone3D | cp.PowConeND)]
    return [np.ravel(cone.alpha.value).tolist() for cone in cones]


class ConeForm:
    """Marks a class of problems as being in the cone form, whatever else they could be read as."""


_STATES: "WeakKeyDictionary[cp.Problem, State]" = WeakKeyDictionary()


def state_of(problem: cp.Problem) -> State:
    """A copied or unpickled problem is a new object, and so starts afresh."""
    if problem not in _STATES:
        _STATES[problem] = State(problem, isinstance(problem, ConeForm))
    return _STATES[problem]
