"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. Install cvxpy-gcp with its '{extra}' extra: "
            f'pip install ".[{extra}]" in a clone.'
        ) from error
