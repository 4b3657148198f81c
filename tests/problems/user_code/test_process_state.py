"""What users' code sets in its process is undone, and an escape gets through that code."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import ModuleType

import pytest

from problems.user_code import ownership, process_state
from problems.user_code.escaping import Boundary, escape


def test_changes_are_undone_and_kept_for_the_next_time(monkeypatch):
    monkeypatch.setenv("GOES", "1")
    made, limit = {}, sys.getrecursionlimit()
    with process_state.confined(made=made):
        os.environ["COMES"] = os.environ.pop("GOES")
        sys.setrecursionlimit(limit + 1)
        signal.signal(signal.SIGHUP, print)
    assert made == {"$COMES": "1", "$GOES": None, "recursion limit": limit + 1}
    assert ("COMES" not in os.environ, os.environ["GOES"]) == (True, "1")
    assert sys.getrecursionlimit() == limit and signal.getsignal(signal.SIGHUP) is not print
    with process_state.confined(made):
        assert "GOES" not in os.environ and sys.getrecursionlimit() == limit + 1


@pytest.mark.parametrize(("number", "left"), [(signal.SIGALRM, 0), (signal.SIGUSR1, 900)])
def test_an_alarm_goes_with_its_handler(number, left):
    with process_state.confined():
        signal.signal(number, print)
        signal.alarm(900)
    assert signal.alarm(0) == pytest.approx(left, abs=60)


def test_another_thread_leaves_the_signals_alone():
    def run():
        with process_state.confined({"SIGUSR1": print}):
            return signal.getsignal(signal.SIGUSR1)

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(run).result() is not print


def stubborn(steps):
    try:
        escape(KeyboardInterrupt())
    except BaseException:
        with suppress(KeyError):
            steps.append("tidied")
            raise KeyError from None
    steps.append("went on")


def test_an_escape_lets_handlers_tidy_up_and_ends_at_the_boundary():
    steps = []
    with pytest.raises(KeyboardInterrupt), Boundary():
        stubborn(steps)
    assert steps == ["tidied"]
    stubborn(steps)  # with no boundary, it is an ordinary exception
    assert steps == ["tidied", "tidied", "went on"]


def test_in_a_pools_thread_an_escape_ends_the_task_and_not_the_thread():
    steps = []
    with ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(stubborn, steps).exception(10), KeyboardInterrupt)
        assert pool.submit(threading.get_ident).result(10) and steps == ["tidied"]


def test_a_module_is_the_users_by_its_file_and_only_source_can_be_loaded_again(write, monkeypatch):
    files = {"a": write("a.py", ""), "b": write("b.so", ""), "c": "/gone/c.py"}
    for name, file in files.items():
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        module.__file__ = str(file)
    assert ownership.own_modules().keys() & {*files, "os", "faga", "__main__"} == {"a"}
    assert [ownership.is_own_module(ModuleType(name)) for name in ("__main__", "x")] == [1, 0]


def test_a_traceback_that_is_all_ours_keeps_its_last_frame():
    with pytest.raises(AttributeError) as ours:
        process_state.confined(3).__enter__()
    error = ours.value.with_traceback(ours.tb.tb_next.tb_next)
    assert ownership.users_traceback(error).count('File "') == 1
