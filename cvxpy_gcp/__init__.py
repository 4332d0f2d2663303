"""Quasiconvex optimization for CVXPY. Importing it registers ``solve(method="decomposed")``."""

import cvxpy as _cp

from . import cones, sos
from ._api.explain import explain
from ._api.fix import fix
from ._api.line_search import line_search
from ._api.method import decomposed as _decomposed
from ._api.newton import decomposed_newton
from ._api.problem import GeneralizedConeProblem, Level
from ._api.sensitivity import sensitivity
from ._api.solve import solve
from ._api.sweep import sweep
from ._model.declare.membership import in_cone
from ._report.report import Report, Step

__version__ = "0.1.0"
__all__ = [
    "GeneralizedConeProblem",
    "Level",
    "Report",
    "Step",
    "cones",
    "decomposed_newton",
    "explain",
    "fix",
    "in_cone",
    "line_search",
    "sensitivity",
    "solve",
    "sos",
    "sweep",
]

_cp.Problem.register_solve("decomposed", _decomposed)
