"""Keeps BLAS on one thread for small problems, where waking the others costs most of the time."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

THREADS_PAY = 1000  # variables, from which a dense factorization gains from more threads


def blas_threads_for(variables: int) -> AbstractContextManager[Any]:
    """Return a context that suits a problem of that size. It restores the user's setting."""
    return nullcontext() if variables >= THREADS_PAY else _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
