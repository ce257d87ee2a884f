"""Small tools that several test files share."""

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.util import find_spec

import psutil
import pytest

from wpccn.solvers.backends.programs import is_installed
from wpccn.solvers.clock import Clock

WPCCN = [sys.executable, "-m", "wpccn"]
needs_cyipopt = pytest.mark.skipif(not find_spec("cyipopt"), reason="the extra cyipopt is not installed")
IS_THOROUGH = bool(os.environ.get("WPCCN_TEST_THOROUGH"))


def sample(cases, step):
    """One case in every `step`, or all of them under WPCCN_TEST_THOROUGH=1."""
    return list(cases)[:: 1 if IS_THOROUGH else step]


def how_many(usual, thorough):
    """How many random cases to try."""
    return thorough if IS_THOROUGH else usual


def needs_program(name):
    return pytest.mark.skipif(not is_installed(name), reason=f"no {name} executable is installed")


def run_python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


def wait_until(condition, patience_s=240):
    end = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return found


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def ctrl_c_works():
    """A test runner in the background ignores Ctrl-C. Python's own handler must be back afterwards."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        Clock._last_absorbed = -math.inf
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def mutated(content, random):
    data = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at, size = random.integers(len(data)), random.integers(1, 9)
        data[at : at + size] = [random.bytes(size), b"", data[at : at + size] * 2, b"-", b"\xff" * size][
            random.integers(5)
        ]
    return bytes(data)


def holds(rows, x, tolerance=1e-6):
    terms = rows.value * x[rows.column]
    return (rows.sums(terms) <= rows.limit + tolerance * rows.largest(abs(terms))).all()
