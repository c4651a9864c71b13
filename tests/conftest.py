import gc
import os

# As the command does. SymPy reads it when it is imported.
os.environ.setdefault("SYMPY_CACHE_SIZE", "50000")

import mpmath
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import oracle
from fluidq.cli import main, progress
from numeric.running.stack import with_a_roomy_stack

# SymPy's objects are many, and mostly live long.
gc.set_threshold(500_000, 20, 20)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection():
    # On its first run Hypothesis searches the heap for what refers to its generators, and would miss frozen objects.
    given(st.none())(lambda _: None)()


def pytest_collection_modifyitems(items):
    """Tests that share `helpers.derived` come first, so that one worker gets them all and derives each model once."""
    items.sort(key=lambda item: not hasattr(item.module, "derived"))


def pytest_collection_finish():
    # The modules live to the end, so no search for garbage need go through them.
    gc.freeze()
    # Nor through what has outlived one, which is nearly all in caches.
    gc.callbacks.append(lambda phase, _: phase == "stop" and gc.freeze())


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """As the command runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyfuncitem, "obj", with_a_roomy_stack(pyfuncitem.obj))
        return (yield)


def pytest_sessionfinish():
    # A last search shows the files that were left open.
    gc.collect()


@pytest.fixture(autouse=True)
def _high_precision():
    with mpmath.workdps(oracle.DIGITS):
        yield


@pytest.fixture
def run(capsys, monkeypatch):
    """Runs the command line, and gives its exit status, standard output and standard error."""
    monkeypatch.setenv("FLUIDQ_TRACEBACK", "1")
    monkeypatch.setattr(progress, "PATIENCE", 3600)

    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return command
