"""Keeps the solvers' thread pools safe across a fork, which copies a pool without its threads."""

import os
from types import SimpleNamespace

import highspy

process = SimpleNamespace(is_forked=False, has_run_highs=False)


def end_highs_threads() -> None:
    """End the threads of HiGHS. Its next solve starts new ones, as many as its options then say."""
    if process.has_run_highs:
        highspy.Highs.resetGlobalScheduler(True)


def _note_fork() -> None:
    process.is_forked = True  # Clarabel's pool cannot be restarted, so it must stay on one thread


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=end_highs_threads, after_in_child=_note_fork)
