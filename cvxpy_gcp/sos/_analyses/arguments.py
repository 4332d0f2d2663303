"""Reads the arguments that describe a system, and refuses those that describe none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..._linalg.types import Array
from ..._verify import CANCELLED
from .._constraints.domain import Condition, conditions
from .._polynomials import exponents as _exponents
from .._polynomials.construct import from_exponents
from .._polynomials.polynomial import EQUAL, Polynomial, as_polynomial, name_of
from .system import System, is_rounding, largest, shifted, term_sizes

NEWTON_STEPS = 60  # at a degenerate equilibrium, each only cuts the error by a third
NEARLY = 1e-9  # of its terms: what a least-squares fit leaves of an equation that holds
NEGLIGIBLE = 1e-9  # share of a point's size: a coordinate that may be noise in place of zero
STARTS = 12  # of the search for parameters that meet their bounds


def read_system(
    f: Any, x: Any, equilibrium: Any, is_discrete: bool, on: Any = None, within: Any = None
) -> System:
    """Check the arguments, and return the system with its origin at the equilibrium."""
    for name, given in (("f", f), ("x", x)):
        if not np.iterable(given) or isinstance(given, Polynomial):
            raise TypeError(f"{name} = {given} is no sequence. For one state, pass [{name}].")
    if len(f) != len(x):
        raise ValueError(f"f has {len(f)} components but x has {len(x)}. Give one for each state.")
    guess = np.zeros(len(x)) if equilibrium is None else np.asarray(equilibrium, float).ravel()
    if guess.shape != (len(x),) or not np.isfinite(guess).all():
        raise ValueError(f"equilibrium={equilibrium} must have one finite number per state.")
    facts, limits = _scalar_conditions(on, "on"), _scalar_conditions(within, "within")
    parameters = _parameters(facts, x)
    both = [*x, *parameters]
    system = System(
        f=[in_terms_of(fi, both, "f") for fi in f],
        x=list(x),
        is_discrete=bool(is_discrete),
        centre=guess,
        guess=guess,
        parameters=parameters,
        conditions=[c._replace(g=in_terms_of(c.g, both, "on=")) for c in facts],
        limits=[in_terms_of(limit.g, both, "within=") for limit in limits],
    )
    system = replace(system, nominal=_nominal(system))
    centred = _centred(system, _equilibrium(system, is_given=equilibrium is not None))
    _check_equations(system, centred)
    _check_limits(limits, centred)
    return centred


def in_terms_of(item: Any, x: Sequence[Polynomial], role: str) -> Polynomial:
    """Return `item` as a polynomial in x alone, with numbers as coefficients, or raise."""
    p, names = as_polynomial(item).value, _exponents.merged_names(tuple(map(name_of, x)))
    if p is None:
        raise ValueError(f"The coefficients of {item}, in {role}, have no values. Give numbers.")
    exponents = p._in(everything := _exponents.merged_names(p._names, names))
    for name, powers in zip(everything, exponents.T):
        if powers.any() and name not in names:
            remedy = ", or bound it in on= if it is a parameter" if role in ("f", "within=") else ""
            raise ValueError(
                f"{role} depends on {name}, which is not among the states x. Add it{remedy}."
            )
    return Polynomial(names, exponents[:, np.isin(everything, names)], p._coefficients)


def _scalar_conditions(given: Any, role: str) -> list[Condition]:
    found = list(conditions(given, role))
    if any(condition.matrix for condition in found):
        raise TypeError(f"An analysis takes no matrix in {role}=. State its principal minors.")
    return found


def _parameters(facts: list[Condition], x: Sequence[Polynomial]) -> list[Polynomial]:
    found, states = set[str](), set(map(name_of, x))
    for fact in facts:
        own = set(np.array(fact.g._names, str)[fact.indeterminates(fact.g._names)]) - states
        if not (own or fact.is_equation):
            raise ValueError(
                f"{fact.g} >= 0, in on=, bounds no parameter, and nothing keeps the states to it. "
                "To keep the region inside it, pass it in within=."
            )
        found |= set(map(str, own))
    return [
        from_exponents((n,), np.ones((1, 1), int))[0] for n in _exponents.merged_names((*found,))
    ]


def _nominal(system: System) -> Array:
    """Return any parameters that meet their conditions. With none, every proof would be empty."""
    if not system.parameters:
        return np.zeros(0)
    bounds = [c for c in system.conditions if system.assumptions.parameter_degree(c.g)]
    forms = [system.in_order(c.g) for c in bounds]
    is_equation = np.array([c.is_equation for c in bounds])

    def misses(parameters: Array) -> Array:
        values = np.array([g.value(np.append(system.guess, parameters)) for g in forms])
        return np.where(is_equation, values, np.minimum(values, 0)) / [largest(c.g) for c in bounds]

    starts = np.random.default_rng(0).normal(size=(STARTS, len(system.parameters)))
    for start in starts * np.geomspace(1, 1e3, STARTS)[:, None]:
        with np.errstate(all="ignore"):  # it divides by a gradient that is zero inside the bounds
            found = least_squares(misses, start, xtol=1e-15, ftol=None, gtol=None, max_nfev=100).x
        terms = [
            g.terms(np.append(system.guess, found)) / largest(c.g) for g, c in zip(forms, bounds)
        ]
        if np.all(np.abs(misses(found)) <= NEARLY * np.array(terms)):
            return found
    raise ValueError(
        f"No value of {', '.join(map(str, system.parameters))} was found that meets on=. Check the "
        "directions of its bounds."
    )


def _at_rest(system: System) -> list[Polynomial]:
    """Return the polynomials that vanish at an equilibrium."""
    drifts = [fi - xi if system.is_discrete else fi for fi, xi in zip(system.f, system.x)]
    return drifts + system.assumptions.equations_of_states


def _refined(system: System, point: Array) -> Array:
    forms = [system.in_order(p) for p in _at_rest(system)]
    for _ in range(NEWTON_STEPS):
        both = np.append(point, system.nominal)
        drift = np.array([p.value(both) for p in forms])
        slopes = np.array([p.gradient(both)[: len(point)] for p in forms])
        if not drift.any() or not (np.isfinite(drift).all() and np.isfinite(slopes).all()):
            break
        point = point - np.linalg.lstsq(slopes, drift)[0]
    return point


def _equilibrium(system: System, is_given: bool) -> Array:
    """Return a point near the guess at which the system rests, up to each coefficient's rounding.

    A tiny constant in f moves the equilibrium off the origin. So unless the origin is far from one,
    it is refined too.
    """
    guess, found = system.guess, _refined(system, system.guess)
    is_noise = np.abs(found) <= NEGLIGIBLE * max(np.abs(found).max(), np.abs(guess).max())
    points = [guess, np.where(is_noise, 0, found), found]
    if not is_given and not np.abs(found).max() <= NEGLIGIBLE:
        points = [guess]
    for point in points:
        if (drift := _drift(system, point)) is None:
            return point
        stated, off = drift
    where = f"{guess} is near no" if is_given else "The origin is not an"
    amount = f"{off}, which moves with the parameters," if off.degree else f"{float(off):.3g}"
    raise ValueError(
        f"{where} equilibrium: {stated} is off by {amount} there. Pass a point near one as "
        "equilibrium=."
    )


def _drift(system: System, point: Array) -> tuple[Polynomial, Polynomial] | None:
    """Return a component that does not vanish at the point, and its value; None if all do."""
    for stated, p in zip([*system.f, *system.assumptions.equations_of_states], _at_rest(system)):
        value = p.subs(system.x, point)
        terms = (term_sizes(p) + term_sizes(stated)).subs(system.x, np.abs(point))
        if not (np.isfinite(point).all() and is_rounding(value, terms, system.names)):
            return stated, value
    return None


def _centred(system: System, centre: Array) -> System:
    """Move the origin to the centre, and drop what rounding leaves of the drift there."""

    def moved(p: Polynomial) -> Polynomial:
        return shifted(p, system.x, centre)

    def without_drift(p: Polynomial) -> Polynomial:
        return moved(p) - system.at_origin(moved(p))

    has_parameters = system.assumptions.parameter_degree
    facts = [
        c._replace(g=moved(c.g) if has_parameters(c.g) else without_drift(c.g))
        for c in system.conditions
    ]
    f, limits = list(map(without_drift, system.f)), list(map(moved, system.limits))
    return replace(system, f=f, centre=centre, conditions=facts, limits=limits)


def _check_equations(stated: System, system: System) -> None:
    """Raise unless the rate of each equation of the system is a combination of the equations."""
    equations, names = [g for g, is_equation, _ in system.conditions if is_equation], system.names
    pairs = zip(stated.assumptions.equations_of_states, system.assumptions.equations_of_states)
    for (written, h), normal in zip(pairs, system.manifold.normals):
        if not np.abs(normal).max() > EQUAL * largest(h):
            raise ValueError(
                f"The gradient of {written} == 0, in on=, vanishes at the equilibrium. State an "
                "equation of the same set whose gradient does not."
            )
        rate = system.rate(h)
        of_states = system.assumptions.state_degree(rate)
        weights = system.assumptions.monomials(
            0, of_states, system.assumptions.parameter_degree(rate)
        )
        products = [
            g * weight
            for g in equations
            for weight in from_exponents(names, weights[weights.sum(1) <= rate.degree - g.degree])
        ]
        if not _is_combination(rate, products, names):
            raise ValueError(
                f"f does not preserve {written} == 0, in on=. For the sine s and the versine k of "
                "an angle whose rate is w, the rates are (1 - k) * w and s * w."
            )
    if not system.manifold.dimension:
        raise ValueError("The equations in on= leave the states no freedom. Remove one.")


def _is_combination(p: Polynomial, span: list[Polynomial], names: tuple[str, ...]) -> bool:
    """Whether p is a combination of the others, up to the rounding of each coefficient."""
    terms, places = _exponents.unique(np.vstack([q._in(names) for q in (p, *span)]))
    owners = np.repeat(np.arange(1 + len(span)), [len(q._exponents) for q in (p, *span)])
    table = np.zeros((len(terms), 1 + len(span)))
    table[places, owners] = np.concatenate([q._numeric(names).numbers for q in (p, *span)])
    own, others, weights = table[:, 0], table[:, 1:], np.zeros(len(span))
    for _ in range(2 if span else 0):  # the second fit finds weights that are tiny beside others
        step = np.linalg.lstsq(others, own - others @ weights)[0]
        weights += np.where(np.abs(step) > CANCELLED * np.abs(step).max(), step, 0)
        is_met = np.abs(own - others @ weights) <= CANCELLED * (np.abs(others) @ np.abs(weights))
        if is_met.all():
            return True
    return not own.any()


def _check_limits(stated: list[Condition], system: System) -> None:
    for (written, is_equation, _), g in zip(stated, system.limits):
        if is_equation:
            raise ValueError(f"within= takes inequalities. Pass {written} == 0 in on=.")
        if not system.values(g, np.zeros(len(system.x))) > 0:
            raise ValueError(
                f"{written} >= 0, in within=, leaves no room at the equilibrium. Widen it."
            )
