"""Quasiconvex optimization for CVXPY. Importing it registers ``solve(method="decomposed")``."""

import cvxpy as _cp

from . import cones, sos
from ._api.newton import decomposed_newton
from ._api.problem import GeneralizedConeProblem, Level
from ._api.sensitivity import sensitivity
from ._api.solve import solve as _decomposed
from ._api.sweep import sweep
from ._model.declare.membership import in_cone
from ._report.report import Report, Step

__all__ = [
    "GeneralizedConeProblem",
    "Level",
    "Report",
    "Step",
    "cones",
    "decomposed_newton",
    "in_cone",
    "sensitivity",
    "sos",
    "sweep",
]

_cp.Problem.register_solve("decomposed", _decomposed)
