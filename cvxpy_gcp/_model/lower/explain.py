"""Says why an expression is outside the DQCP grammar, and what usually helps."""

import cvxpy as cp

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import known_sign, signed

_CONE_FORM = "declare t*b(x) - a(x) in K in a gcp.GeneralizedConeProblem"


class SignError(cp.error.DQCPError):
    """A refusal for want of the sign of `expression`."""

    def __init__(self, start: str, denominator: cp.Expression) -> None:
        super().__init__(start + _about_sign(denominator))
        self.expression = denominator

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return cp.error.DQCPError, (str(self),)


def refusal(expression: cp.Expression, sign: int, label: str) -> Exception:
    """Return the error for an expression such that sign * expression is not quasiconvex."""
    culprit, sign = _culprit(expression, sign)
    needed = "quasiconvex" if sign > 0 else "quasiconcave"
    start = f"{label} is not DQCP. This subexpression must be {needed}:\n    {brief(culprit)}\n"
    if isinstance(culprit, atoms.Quotient) and not known_sign(denominator := culprit.args[1]):
        return SignError(start, denominator)
    return cp.error.DQCPError(start + _diagnosis(culprit, sign))


def _about_sign(denominator: cp.Expression) -> str:
    name, remedy = brief(denominator), "Give it one curvature, or declare t*b(x) - a(x) in K"
    if denominator.is_concave():
        remedy = f"Declare it: add the constraint {name} >= 0, or use variables with nonneg=True"
    elif denominator.is_convex():
        remedy = f"Declare it: divide by cp.maximum({name}, least), for a positive number"
    return f"The sign of the denominator {name} is unknown. {remedy}."


def _culprit(expression: cp.Expression, sign: int) -> tuple[cp.Expression, int]:
    """Descend through maxima and monotone wrappers to where the rules first fail."""
    while True:
        varying = [k for k, argument in enumerate(expression.args) if not argument.is_constant()]
        if isinstance(
            expression, (atoms.Maximum, atoms.Max) if sign > 0 else (atoms.Minimum, atoms.Min)
        ):
            test = "is_quasiconvex" if sign > 0 else "is_quasiconcave"
            failing = [arg for arg in expression.args if not getattr(arg, test)()]
            if not failing:
                return expression, sign
            expression = failing[0]
            continue
        index = varying[0]
        is_wrapper = len(varying) == 1 and expression.size == expression.args[index].size
        if isinstance(expression, atoms.Quotient) and index:
            is_wrapper &= bool(known_sign(expression.args[1]))
        is_monotone = expression.is_incr(index) or expression.is_decr(index)
        if is_wrapper and is_monotone and not expression.args[index].is_affine():
            expression, sign = expression.args[index], sign if expression.is_incr(index) else -sign
            continue
        broken = [arg for arg in expression.args if not arg.is_dqcp()]
        if not broken:
            return expression, sign
        expression = broken[0]


def _diagnosis(atom: cp.Expression, sign: int) -> str:
    """Return why the atom breaks the rules, and what usually helps."""
    varying = [argument for argument in atom.args if not argument.is_constant()]
    unsigned = [argument for argument in atom.args if not known_sign(argument)]
    if isinstance(atom, atoms.Quotient):
        numerator, denominator = atom.args
        shape = "convex over concave" if sign > 0 else "concave over convex"
        remedy = "Check the objective's sense."
        is_right = signed(numerator, sign).is_convex() and signed(denominator, sign).is_concave()
        if is_right and denominator.is_nonneg():
            remedy = "Its numerator can be negative. " + (
                "Use cp.pos of it, if that is what you mean."
                if sign > 0
                else f"Add the constraint {brief(numerator)} >= 0, if that is what you mean."
            )
        return (
            f"It is {numerator.curvature.lower()} over {denominator.curvature.lower()}. With a "
            f"positive denominator it must be {shape}, and not negative unless the denominator is "
            f"affine. {remedy}"
        )
    if isinstance(atom, atoms.Add | atoms.Sum) and sum(part.size for part in varying) > atom.size:
        return (
            "A sum of ratios, or of other quasiconvex terms, is not quasiconvex in general, and no "
            "search over levels can solve it. Bring the terms over a common denominator, or "
            "optimize the worst of them with cp.max or cp.min."
        )
    if isinstance(atom, atoms.Product) and len(varying) == 2:
        if unsigned:
            return (
                f"The sign of the factor {brief(unsigned[0])} is unknown. Add a constraint that "
                f"gives it one. If one factor is the objective, {_CONE_FORM}."
            )
        return (
            "A product of two nonnegative concave factors can be maximized, entry by entry, but "
            f"not minimized or summed. If one factor is the objective, {_CONE_FORM}."
        )
    kinds = ", ".join(argument.curvature.lower() for argument in varying)
    return (
        f"It is {atom.curvature.lower()}, with arguments that are {kinds}. A quasiconvex "
        "expression may only be wrapped in a maximum or in a monotone function. "
        f"Add constraints that make it monotone, check the objective's sense, or {_CONE_FORM}."
    )
