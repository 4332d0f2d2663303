"""What the package needs of CVXPY's compiler."""

import cvxpy as cp
import pytest

from cvxpy_gcp._model.compile import compile as compiler

from ..helpers import assert_optimal, lyapunov, power_budget


@pytest.mark.parametrize("options", [{}, {"ignore_dpp": True}])
def test_a_second_solve_has_the_new_values(options):
    problem, budget, truth = power_budget()
    for budget.value in (1.0, 5.0):
        assert_optimal(problem, truth(budget.value), **options)


def test_without_a_private_name_the_whole_chain_compiles(monkeypatch):
    def renamed(constraints):
        raise AttributeError

    monkeypatch.setattr(compiler, "PlainProgram", renamed)
    assert_optimal(lyapunov(), -2)
    assert_optimal(cp.Problem(cp.Minimize(cp.abs(cp.Variable() - 1) + 2)), 2)
