"""What a sweep says while it runs. Time is faked."""

import io
import re
from functools import partial
from types import SimpleNamespace

import pytest
from rich.console import Console

import sweep
from problems import Problem, Real
from sweep import progress
from sweep.formats import COMPILING
from sweep.progress import Progress
from tests.support import config, run_inline


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    return clock


def test_the_rate_leaves_out_the_wait_for_the_first_run(clock, capsys):
    display = Progress(True)
    for done in (0, 10, 20, 30, 330, 630):
        display.show(done, 900 - done, "runs", "2 workers", "")
        clock.now += 10
    assert capsys.readouterr().err.splitlines() == [
        "0/900 runs  2 workers",
        "10/900 runs  2 workers",
        "20/900 runs  1.00/s  0:14:40 left  2 workers",
        "30/900 runs  1.00/s  0:14:30 left  2 workers",
        "330/900 runs  11/s  0:00:53 left  2 workers",
        "630/900 runs  16/s  0:00:17 left  2 workers",
    ]


@pytest.mark.parametrize(("is_terminal", "pause"), [(False, 5.0), (True, 0.2)])
def test_a_terminal_gets_a_bar_often_and_a_log_a_line_seldom(
    clock, monkeypatch, is_terminal, pause
):
    options = {"file": (out := io.StringIO()), "force_terminal": is_terminal, "no_color": True}
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "Console", partial(Console, **options))
    with Progress(True) as display:
        assert display.is_due
        display.show(1, 3, "runs", "1 worker", "")
        assert out.getvalue().count("━") == 4 * is_terminal
        for wait, is_due in ((0.9 * pause, False), (0.2 * pause, True)):
            clock.now += wait
            assert display.is_due == is_due


@pytest.mark.parametrize("is_enabled", [False, True])
def test_a_notebook_gets_the_share_that_is_done(monkeypatch, is_enabled):
    shown = []
    monkeypatch.setattr(progress, "Console", partial(Console, force_jupyter=True))
    monkeypatch.setattr("IPython.display.display", lambda forms, **_: shown.append(forms))
    Progress(is_enabled).show(1, 3, "runs", "1 worker", "<b>")
    bar = '<progress value="0.250"></progress> 1/4 runs  1 worker  &lt;b&gt;'
    assert [forms["text/html"] for forms in shown] == [bar] * is_enabled


def test_a_quiet_sweep_prints_nothing(tmp_path, capsys, no_report):
    run_inline(config(), tmp_path)
    assert capsys.readouterr() == ("", "")


@pytest.fixture
def lines(tmp_path, capsys, monkeypatch, no_report, no_self_check):
    """Run a sweep that speaks at every turn, and give its lines."""

    def _lines(source):
        monkeypatch.setattr(progress, "LINE_SECONDS", 0)
        sweep.run(source, tmp_path, inline=True)
        return capsys.readouterr().err.splitlines()

    return _lines


def test_the_count_covers_the_search_and_the_failures(lines):
    def flaky(instance, seed, x=0.5):
        assert instance == "good"
        return x

    entry = {"function": flaky, "x": {"low": 0.0, "high": 1.0}}
    source = {"problems": {"instances": ["good", "bad"]}, "seeds": 2, "algorithms": entry}
    _, first, *later, last = lines(source | {"search": {"runs": 12, "problems": "good"}})
    counts = [tuple(map(int, re.match(r"(\d+)/(\d+) runs", line).groups())) for line in later]
    assert re.match(r"0/(\d+) runs  1 worker", first) and "failed" in later[-1]
    assert all(done < planned <= 12 + 2 * 4 for done, planned in counts)
    assert last == f"{counts[-1][1]} runs done"


def test_an_expensive_problem_is_counted_in_evaluations(lines):
    rig = Problem(sum, [Real(0, 1)], expensive=True)
    said = lines(config(problems=[rig], seeds=2, budget={"evaluations": 3}))
    counts = [line.partition("  ")[0] for line in said[1:] if line != COMPILING]
    assert counts == [*(f"{done}/6 evaluations" for done in range(6)), "2 runs done"]


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_wait_for_the_compiler_is_announced_once(lines, monkeypatch, is_compiled):
    monkeypatch.setattr("faga.compiled.cache.is_noted", lambda *_: is_compiled)
    assert lines(config()).count(COMPILING) == (not is_compiled)
