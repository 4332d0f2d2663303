"""Shared by the tests and the docstring examples."""

import os

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp

pytest.register_assert_rewrite("tests.helpers")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(cp=cp, np=np, gcp=gcp, sos=gcp.sos)
