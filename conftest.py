"""Shared by the tests and the docstring examples."""

import os
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp

pytest.register_assert_rewrite("tests.helpers")
os.environ["MPLBACKEND"] = "Agg"
collect_ignore = [] if find_spec("qics") else ["cvxpy_gcp/_solvers/qics_parts.py"]


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(cp=cp, np=np, gcp=gcp, sos=gcp.sos)
