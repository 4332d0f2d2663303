"""Chooses the way in for a statement."""

from ..declare.statement import Statement
from . import dqcp
from .cone_form import lower_cone_form, lower_fixed
from .model import Model


def lower(statement: Statement) -> Model:
    """Return the statement's model, or raise an error that explains why it has none."""
    model = Model(statement)
    if statement.level is not None:
        lower_cone_form(model)
    else:
        dqcp.lower_objective(model)
        for constraint in statement.constraints:
            lower_fixed(constraint, model)
    return model
