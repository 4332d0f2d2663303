"""What the solvers are asked, each in its own words."""

from math import inf
from typing import Any, NamedTuple

import cvxpy as cp


class _Dialect(NamedTuple):
    """The names of one solver's options."""

    tolerances: tuple[str, ...] = ()
    finest: float = 0.0  # that they take
    gaps: tuple[str, ...] = ()  # relative, then absolute
    seconds: str = ""
    nest: str = ""  # the option under which CVXPY takes a dict of the solver's own
    of_cvxpy: tuple[str, ...] = ()  # options that steer CVXPY's interface, and stay outside it


_DIALECTS = {
    cp.HIGHS: _Dialect(
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
        1e-9,
        ("mip_rel_gap", "mip_abs_gap"),
        "time_limit",
        "highs_options",
    ),
    cp.SCIP: _Dialect(
        ("numerics/feastol",), 1e-9, ("limits/gap", "limits/absgap"), "limits/time", "scip_params"
    ),
    cp.SCIPY: _Dialect(gaps=("mip_rel_gap",), seconds="time_limit", nest="scipy_options"),
    cp.GUROBI: _Dialect(
        ("FeasibilityTol", "IntFeasTol"), 1e-9, ("MIPGap", "MIPGapAbs"), "TimeLimit"
    ),
    cp.CPLEX: _Dialect(
        ("simplex.tolerances.feasibility", "mip.tolerances.integrality"),
        1e-9,
        ("mip.tolerances.mipgap", "mip.tolerances.absmipgap"),
        "timelimit",
        "cplex_params",
        ("reoptimize", "cplex_filename"),
    ),
    cp.MOSEK: _Dialect(
        (
            *(f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP")),
            *("MSK_DPAR_MIO_TOL_FEAS", "MSK_DPAR_MIO_TOL_ABS_RELAX_INT"),
        ),
        1e-9,
        ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_MIO_TOL_ABS_GAP"),
        "MSK_DPAR_OPTIMIZER_MAX_TIME",
        "mosek_params",
        ("eps", "save_file", "bfs", "accept_unknown"),
    ),
    cp.COPT: _Dialect(("FeasTol", "IntTol"), 1e-9, ("RelGap", "AbsGap"), "TimeLimit"),
    cp.XPRESS: _Dialect(("feastol", "miptol"), 1e-9, ("miprelstop", "mipabsstop"), "timelimit"),
    cp.OSQP: _Dialect(("eps_abs", "eps_rel"), 1e-10, seconds="time_limit"),
    cp.ECOS: _Dialect(("abstol", "reltol", "feastol"), 1e-10),
    "QOCO": _Dialect(("abstol", "reltol"), 1e-10),
    "PIQP": _Dialect(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), 1e-10),
    cp.SDPA: _Dialect(("epsilonStar", "epsilonDash"), 1e-9),
    cp.CVXOPT: _Dialect(("abstol", "reltol", "feastol"), 1e-9),
}
_FIXED: dict[str, dict[str, Any]] = {
    # At 1e-9, its maintainers warn, it may call a feasible problem infeasible.
    cp.HIGHS: {"mip_feasibility_tolerance": 1e-7},
    cp.OSQP: {"max_iter": 200_000},
    cp.SCIPY: {"method": "highs"},
    # Its nonlinear heuristics can take most of the time, and the digits come from a solve of ours.
    cp.SCIP: {"nlp/disable": True},
    # Without it, these two do not tell an infeasible problem from an unbounded one.
    cp.GUROBI: {"reoptimize": True},
    cp.CPLEX: {"reoptimize": True},
}


def flat_settings(
    solver: str, accuracy: float, seconds: float, options: dict[str, Any]
) -> dict[str, Any]:
    """Return our settings for the solver, overridden by the user's options."""
    dialect = _DIALECTS.get(solver, _Dialect())
    settings: dict[str, Any] = dict.fromkeys(dialect.tolerances, max(accuracy, dialect.finest))
    settings |= dict.fromkeys(dialect.gaps, 0.0) | _FIXED.get(solver, {})
    if dialect.seconds and seconds < inf:
        settings[dialect.seconds] = seconds
    settings |= _flat(dialect, options)
    settings.pop("use_quad_obj", None)  # it steers CVXPY's compiler
    return settings


def settings_for(
    solver: str, accuracy: float, seconds: float, options: dict[str, Any]
) -> dict[str, Any]:
    """Return `flat_settings`, nested as CVXPY takes them."""
    dialect = _DIALECTS.get(solver, _Dialect())
    settings = flat_settings(solver, accuracy, seconds, options)
    outer = {
        name: settings.pop(name) for name in ("verbose", *dialect.of_cvxpy) if name in settings
    }
    return outer | ({dialect.nest: settings} if dialect.nest else settings)


def gap_that_was_set(solver: str, settings: dict[str, Any], value: float) -> float:
    """Return by how much an integer solver's optimum may miss, or inf if we cannot set that."""
    dialect = _DIALECTS.get(solver, _Dialect())
    if len(dialect.gaps) < 2:
        return inf
    relative, absolute = (_flat(dialect, settings)[name] for name in dialect.gaps)
    return max(relative * abs(value), absolute)


def chosen_gaps(options: dict[str, Any]) -> tuple[float, float]:
    """Return the relative and the absolute gap at which the user lets an integer solver stop."""
    gaps = [0.0, 0.0]
    for dialect in _DIALECTS.values() if options else ():
        for k, name in enumerate(dialect.gaps):
            gaps[k] = max(gaps[k], _flat(dialect, options).get(name, 0.0))
    return gaps[0], gaps[1]


def _flat(dialect: _Dialect, options: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in options.items() if k != dialect.nest} | options.get(dialect.nest, {})
