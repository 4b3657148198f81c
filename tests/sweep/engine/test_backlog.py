import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sweep.engine.backlog import Backlog, Request
from sweep.plan.settings import Cell, Setting

SETTING = Setting("a", "a", {})


def backlog_of(*sizes):
    backlog = Backlog()
    backlog.add(
        Request("runs", [Cell(SETTING, f"p{k}", np.arange(n)) for k, n in enumerate(sizes)])
    )
    return backlog


def test_batches_suit_the_cost_of_a_run():
    sizes = {}
    for seconds in (50e-6, 0.01, 60):
        backlog = backlog_of(100_000)
        first = backlog.take(2)
        assert first.size == 1
        backlog.settle(first, 1, [seconds])
        sizes[seconds] = backlog.take(2).size
    assert sizes == {50e-6: 5000, 0.01: 100, 60: 1}


def test_the_last_runs_are_shared_among_the_workers():
    backlog = backlog_of(17)
    backlog.settle(backlog.take(8), 1, [0.05])
    assert backlog.take(8).size == 1


@given(st.lists(st.integers(1, 150), min_size=1, max_size=5), st.randoms(use_true_random=False))
def test_each_run_is_done_once_whatever_is_cut_short_or_lost(sizes, random):
    backlog, done, mishaps = backlog_of(*sizes), [], 5
    while backlog.runs:
        batch = backlog.take(3)
        runs = [(cell.problem, seed) for cell in batch.cells for seed in cell.seeds]
        mishaps -= 1
        if mishaps > 0 and random.random() < 0.4:
            backlog.retry(batch, 0)
            continue
        finished = random.randint(1, len(runs)) if mishaps > 0 else len(runs)
        backlog.settle(batch, finished, [1e-4] * len(batch.cells))
        done += runs[:finished]
    assert sorted(done) == [(f"p{k}", seed) for k, n in enumerate(sizes) for seed in range(n)]
