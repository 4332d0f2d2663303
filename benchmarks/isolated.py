"""Runs a measurement in a process of its own, so that it can be timed out and can crash."""

import multiprocessing
import os
import warnings

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["cvxpy_gcp"])


def _run(function, arguments, pipe):
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # a Rust panic writes there
    try:
        pipe.send(function(*arguments))
    except BaseException as error:
        pipe.send(f"failed: {type(error).__name__}")


def measure(function, arguments, seconds):
    """The function's result, or a string that says why there is none."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_run, args=(function, arguments, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(seconds) else f"over {seconds:g} s"
    except EOFError:
        return "failed: crashed"
    finally:
        process.kill()
        process.join()
