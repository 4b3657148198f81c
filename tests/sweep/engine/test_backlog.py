import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sweep.engine.backlog import Backlog, Request, batch_seconds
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


def test_many_workers_get_longer_batches_and_a_search_shorter_ones():
    assert [batch_seconds(2), batch_seconds(500), batch_seconds(5000)] == [1, 2, 3.8]
    assert batch_seconds(2, may_delay_a_search=True) == 0.25


def test_a_batch_fills_its_time_from_several_cells_and_is_worth_a_call():
    for seconds, workers, size in ((0.125, 1, 8), (0.004, 99, 5)):
        backlog = backlog_of(3, 3, 99)
        backlog._seconds_per_run = {("a", f"p{k}"): seconds for k in range(3)}
        first, second = backlog.take(workers), backlog.take(workers)
        assert first.size == size and second.number == first.number + size


def test_a_batch_holds_cells_of_one_kind():
    for kind_of, problems in ((lambda cell: cell.problem, 1), (lambda cell: None, 2)):
        backlog = backlog_of(1, 99)
        backlog._kind_of = kind_of
        backlog._seconds_per_run = {("a", "p0"): 0.01, ("a", "p1"): 0.01}
        assert len(backlog.take(1).cells) == problems


def test_a_lost_batch_is_split_into_hundreds_and_then_into_single_runs():
    backlog, sizes = backlog_of(1001), []
    backlog.settle(backlog.take(1), 1, [0.004])
    assert backlog.seconds == 4
    for _ in range(3):
        sizes.append((batch := backlog.take(1)).size)
        backlog._suspects.clear()
        backlog.retry(batch, 0)
    assert sizes == [250, 100, 1]
