"""Says why an expression is outside the DQCP grammar, and what usually helps."""

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum

_CONE_FORM = "declare t*b(x) - a(x) in K in a gcp.GeneralizedConeProblem"
_DECLARE = (
    "Declare it: use variables and parameters with nonneg=True, or set a nonneg=True variable "
    "equal to it"
)


def refusal(expression: cp.Expression, sign: int, label: str) -> Exception:
    """The error for an expression of which sign * expression is not quasiconvex."""
    culprit, sign = _culprit(expression, sign)
    needed = "quasiconvex" if sign > 0 else "quasiconcave"
    return cp.error.DQCPError(
        f"{label} is not DQCP. This subexpression must be {needed}:\n"
        f"    {brief(culprit)}\n{_diagnosis(culprit, sign)}"
    )


def brief(item: object) -> str:
    """An expression or constraint on one line of bounded length."""
    text = " ".join(str(item).split())
    return text if len(text) <= 200 else f"{text[:120]} ... {text[-70:]}"


def _culprit(expression: cp.Expression, sign: int) -> tuple[cp.Expression, int]:
    """Descend through maxima and monotone wrappers to where the rules first fail."""
    while True:
        varying = [k for k, argument in enumerate(expression.args) if not argument.is_constant()]
        if isinstance(expression, (cp.maximum, cp.max) if sign > 0 else (cp.minimum, cp.min)):
            test = "is_quasiconvex" if sign > 0 else "is_quasiconcave"
            expression = next(arg for arg in expression.args if not getattr(arg, test)())
            continue
        index = varying[0]
        is_wrapper = len(varying) == 1 and expression.size == expression.args[index].size == 1
        if is_wrapper and (expression.is_incr(index) or expression.is_decr(index)):
            expression, sign = expression.args[index], sign if expression.is_incr(index) else -sign
            continue
        broken = [arg for arg in expression.args if not arg.is_dqcp()]
        if not broken:
            return expression, sign
        expression = broken[0]


def _diagnosis(atom: cp.Expression, sign: int) -> str:
    varying = [argument for argument in atom.args if not argument.is_constant()]
    unsigned = [arg for arg in atom.args if not (arg.is_nonneg() or arg.is_nonpos())]
    if isinstance(atom, DivExpression):
        numerator, denominator = atom.args
        if any(denominator is argument for argument in unsigned):
            return (
                f"The sign of the denominator {brief(denominator)} is unknown. {_DECLARE}. "
                f"Or {_CONE_FORM}."
            )
        shape = "convex over concave" if sign > 0 else "concave over convex"
        return (
            f"It is {numerator.curvature.lower()} over {denominator.curvature.lower()}. With a "
            f"positive denominator it must be {shape}, and the numerator must have a known "
            "sign unless the denominator is affine."
        )
    if isinstance(atom, AddExpression | Sum):
        return (
            "A sum of ratios, or of other quasiconvex terms, is not quasiconvex in general, and no "
            "search over levels can solve it. Bring the terms over a common denominator, or "
            "optimize the worst of them with cp.max or cp.min."
        )
    if isinstance(atom, MulExpression) and len(varying) == 2:
        if unsigned:
            return (
                f"The sign of the factor {brief(unsigned[0])} is unknown. {_DECLARE}. If one "
                f"factor is the objective, {_CONE_FORM}."
            )
        return (
            "A product of two nonnegative concave factors can be maximized, entry by entry, but "
            f"not minimized or summed. If one factor is the objective, {_CONE_FORM}."
        )
    kinds = ", ".join(argument.curvature.lower() for argument in varying)
    return (
        f"It is {atom.curvature.lower()}, with arguments that are {kinds}. A quasiconvex "
        "expression may only be wrapped in a maximum or in a monotone function of one scalar. "
        f"Declare the signs that make it monotone, check the objective's sense, or {_CONE_FORM}."
    )
