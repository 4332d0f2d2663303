"""Reports as text, HTML and plots, and life without the extras."""

import math
import subprocess
import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cvxpy_gcp as gcp
from benchmarks.paper import van_der_pol

from ..helpers import power_budget, report


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_names_are_shown_and_escaped():
    t, x = cp.Variable(name="<b>gain</b>"), cp.Variable()
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 6, x >= 1, x <= 2])
    problem.solve()
    assert "<= <b>gain</b> <=" in str(report(problem))
    assert len(str(report(problem)).splitlines()) == 2
    html = report(problem)._repr_html_()
    assert "&lt;b&gt;gain" in html
    assert html.count("<tr>") == 1 + len(report(problem).steps)
    assert "color:" not in html


def test_a_plot_copes_with_infinite_and_failed_steps():
    answers = iter([(math.nan, None), (-math.inf, None), (math.inf, None)])
    found = gcp.decomposed_newton(lambda t: next(answers, (-0.5 - t, -1)), 0)
    theta, width = found.plot()
    theta.figure.canvas.draw()
    labels = set(theta.get_legend_handles_labels()[1])
    assert {"no value", r"$\theta = \infty$", r"$\theta = -\infty$", "tangents"} <= labels
    assert width.get_ylabel() == "bracket width"


@pytest.mark.parametrize("budget", [3.0, -1.0])
def test_a_plot_on_given_axes(budget):
    problem, parameter, _ = power_budget()
    parameter.value = budget
    problem.solve(method="decomposed")
    _, ax = plt.subplots()
    assert report(problem).plot(ax) is ax
    ax.figure.canvas.draw()
    assert len(ax.child_axes) == 1


def test_a_region_plots_its_boundary():
    f, x, V = van_der_pol()
    region = gcp.sos.largest_level_set(V, f, x)
    ax = region.plot()
    assert V(*ax.lines[0].get_data()) == pytest.approx(np.full(401, region.level))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x_{1}$", "$x_{2}$")


def test_a_warning_points_at_the_users_line():
    t, x = cp.Variable(), cp.Variable()
    with pytest.warns(UserWarning, match="hint") as caught:
        gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 6, x >= 1, x <= 2]).solve(high=1)
    assert caught[0].filename == __file__


def test_without_the_extras():
    program = """
import runpy, sys
sys.modules.update(matplotlib=None, sympy=None)
import cvxpy_gcp as gcp
runpy.run_module("cvxpy_gcp", run_name="__main__")
(x,) = gcp.sos.indeterminates("x", 1)
for action in (x.to_sympy, gcp.decomposed_newton(lambda t: (1 - t, -1)).plot):
    try:
        action()
    except ImportError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert f"exp(-{(1 - 5**-0.5) / 2:.6f} * time)" in printed
    assert "'sympy' extra" in printed
    assert "'plot' extra" in printed


def test_a_bound_just_above_zero_reads_as_zero():
    t, x = cp.Variable(), cp.Variable()
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 6, x >= 1, x <= 2])
    problem.solve(algorithm="paper", t0=0)
    assert problem.solver_stats.extra_stats.steps[0].lower == 0
