"""No run is charged for compiling or importing. Time is faked, so that no test is timed."""

import importlib
import time

import numba
import pytest

import faga
from faga.compiled.clock import _Clock
from tests.support import run_inline


@pytest.fixture
def jump(monkeypatch):
    """Give a function that moves the machine's clock an hour on."""
    hours, usual = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: usual() + 3600 * len(hours))
    monkeypatch.setattr(time, "jump", lambda: hours.append(1), raising=False)
    return time.jump


def test_only_the_work_of_a_run_counts_against_its_time(jump, project, monkeypatch):
    def slow_to_compile():
        pass

    @numba.extending.overload(slow_to_compile)
    def _():
        jump()
        return lambda: None

    def algorithm(problem, budget, rng):
        import slow_to_import  # noqa: F401

        numba.njit(lambda: slow_to_compile())()
        problem.cost(problem.bounds[0])
        jump()

    project({"slow_to_import.py": "import time; time.jump()"})
    monkeypatch.syspath_prepend(".")
    result = faga.solve("sphere", algorithm, seconds=1800)
    assert result.evaluations == 1 and result.seconds // 3600 == 1


def test_a_function_is_not_charged_for_its_imports(jump, project, no_report):
    code = "def run(instance, seed):\n    __import__('hel' + instance)\n    return 1"
    project({"f.py": code, "helper.py": "import time; time.jump()"})
    source = {
        "problems": {"instances": ["per"]},
        "seeds": 1,
        "algorithms": {"function": "f.py:run"},
    }
    assert run_inline(source, "out").runs["seconds"].item() < 3600


def test_the_clock_goes_on_from_where_the_outermost_stop_began(jump):
    clock, importer = _Clock(), importlib._bootstrap._find_and_load
    with clock.running():
        with clock.running():
            began = clock.now()
            clock.on_start(None), clock.on_start(None), jump(), clock.on_end(None), jump()
            clock.on_end(None), jump()
        assert importlib._bootstrap._find_and_load != importer
    assert (clock.now() - began) // 3600 == 1 and importlib._bootstrap._find_and_load == importer
