"""Which stored runs are repeated, how long that may take, and what a difference is put down to."""

import itertools
import math
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

import sweep
from problems import Problem, Real
from sweep.plan.planning import make_plan
from sweep.repeats import repeating, self_check
from sweep.repeats.sampling import RunDigest, Sampler, exemption
from sweep.repeats.self_check import SelfCheck
from sweep.store.folder import Folder
from sweep.store.manifest import read_manifest
from tests.support import config, run_inline

PROBLEM, OTHER, LABEL = ("problem", "p"), ("problem", "q"), ("label", "dart")


def dart(problem, budget, rng):
    return rng.random(1)


def source_with(seeds=5):
    problems = {name: Problem(sum, [Real(0, 1)]) for name in "pq"}
    return config(problems=problems, seeds=seeds, algorithms=[dart, {"name": "ga"}])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Twenty stored runs, each of one second."""
    with pytest.MonkeyPatch.context() as patch:
        clock = SimpleNamespace(now=itertools.count().__next__, running=nullcontext)
        patch.setattr("faga.solver.clock", clock)
        patch.setattr("sweep.Results.write_report", lambda _: None)
        patch.setattr(SelfCheck, "at_the_end", lambda *_: None)
        run_inline(source_with(), out := tmp_path_factory.mktemp("out"))
    return Folder(out)


@pytest.mark.parametrize(
    ("other", "agrees"),
    [
        ((1 + 1e-13, 9, 3, None), True),
        ((1 + 1e-11, 9, 3, None), False),
        ((1.0, 9, 4, None), False),
        ((None, 9, 3, None), False),
    ],
)
def test_runs_agree_in_their_counts_and_all_but_the_last_digits(other, agrees):
    other = RunDigest(*other)
    assert RunDigest(1.0, 9, 3, None).agrees_with(other) == agrees
    assert other.agrees_with(other)


def test_a_sample_keeps_to_its_count_and_its_time_but_for_those_that_are_required(folder):
    sampler = Sampler(folder, make_plan(source_with()), read_manifest(folder), lambda *_: True)
    assert [len(sampler.sample(*limits)) for limits in [(3,), (9, 4.5), (9, 0.5)]] == [3, 4, 0]
    assert [run.problem for run in sampler.sample(0, 0, [PROBLEM])] == ["p"]
    assert {owner for run in sampler.sample(8) for owner in run.owners} > {PROBLEM, OTHER, LABEL}


def test_what_need_not_repeat_says_why(folder, tmp_path, no_report, no_self_check, caplog):
    kinds = {"plain": {}, "noisy": {"noisy": True}, "expensive": {"expensive": True}}
    problems = {name: Problem(sum, [Real(0, 1)], **kind) for name, kind in kinds.items()}
    source = config(problems=problems, seeds=1, budget={"evaluations": 5})
    run_inline(source, tmp_path)
    assert sweep.verify(source, tmp_path)["problem"].tolist() == ["plain"]
    assert caplog.messages == [
        "noisy cannot be verified, since it is noisy",
        "expensive cannot be verified, since it is expensive",
        "this runs the config's code in its folder: a repeat writes what its run wrote",
    ]
    plan, record = make_plan(source_with()), read_manifest(folder)
    assert not any(exemption(owner, plan, record) for owner in plan.owners)
    record.problems["p"].budget["seconds"] = 9
    record.labels["ga"].revision = record.labels["dart"].revision = "older"
    assert {name: exemption((kind, name), plan, record) for kind, name in plan.owners} == {
        "p": "its budget is in seconds",
        "q": None,
        "dart": None,
        "ga": "its runs are from an older revision",
    }


@pytest.fixture
def check(folder, monkeypatch):
    """A self-check with a fake clock, whose repeats take 10 s and give what `answer` says."""

    def repeat(runs, plan, record, seconds=math.inf, out=None):
        own.limits.append((len(runs), seconds))
        own.now += 10
        return [run.answer._replace(best_value=own.answer(run)) for run in runs]

    def start(seeds=5):
        return SelfCheck(folder, make_plan(source_with(seeds)))

    own = SimpleNamespace(now=500.0, limits=[], start=start, record=read_manifest(folder))
    own.answer = lambda run: run.answer.best_value
    monkeypatch.setattr(self_check, "repeat", repeat)
    monkeypatch.setattr(self_check, "usable_cores", lambda: 4)
    monkeypatch.setattr(self_check, "time", SimpleNamespace(monotonic=lambda: own.now))
    return own


def changes(check, doubted, left_out=()):
    doubts = dict.fromkeys(doubted, "a file is newer")
    return dict(check.start().before_adding(check.record, doubts, set(left_out)))


def test_the_check_takes_a_twentieth_of_the_time_half_of_it_before(check):
    started = check.start(seeds=205)  # 800 runs are to come, which is 200 s on four cores
    assert not list(started.before_adding(check.record, {}, set()))
    check.now += 330
    started.at_the_end(check.record)
    assert check.limits == [(4, 5), (6, pytest.approx(7))] and not check.record.cautions


def test_a_short_sweep_gets_the_least_time_and_a_doubt_all_that_it_takes(check):
    check.start().at_the_end(check.record)
    changes(check, []), changes(check, [LABEL])
    assert check.limits == [(2, 3), (0, 2), (1, math.inf)]


def test_a_steady_difference_is_a_change_of_the_owner_that_nothing_clears(check):
    check.answer = lambda run: 7.0 if run.problem == "p" else run.answer.best_value
    changed = changes(check, [PROBLEM])
    assert list(changed) == [PROBLEM] and changed[PROBLEM].endswith(", and then 7")


def test_of_owners_that_all_differ_the_doubted_one_is_blamed(check):
    check.answer = lambda run: 7.0
    changed = changes(check, [LABEL], [("label", "ga")])
    assert list(changed) == [LABEL]


def test_erratic_code_is_blamed_once_and_its_partners_are_not(check):
    draws = itertools.count()
    check.answer = lambda run: next(draws) if run.problem == "p" else 7.0
    changed = changes(check, [PROBLEM, OTHER], [("label", "ga")])
    assert [each.name for each in check.record.cautions] == ["p"]
    assert list(changed) == [OTHER, PROBLEM] and "no run can be repeated" in changed[PROBLEM]
    check.answer = lambda run: run.answer.best_value if run.problem == "q" else 1 / 0
    check.start().at_the_end(check.record)


@pytest.mark.slow
@pytest.mark.fresh_processes
def test_a_repeat_that_crashes_differs_and_one_that_outlasts_the_time_is_dropped(
    own, no_self_check, monkeypatch
):
    source = own("""
    def guess(problem, budget, rng):
        eval(os.environ["THEN"])
        return [0, 0]
    """)(1)
    monkeypatch.setenv("THEN", "0")
    run_inline(source, "out")
    plan, record = make_plan(source), read_manifest(Folder("out"))
    runs = Sampler(Folder("out"), plan, record, lambda *_: True).sample(1)
    for then, seconds, answers in (("os._exit(1)", 99, 1), ("time.sleep(99)", 0.5, 0)):
        monkeypatch.setenv("THEN", then)
        assert [*repeating.repeat(runs, plan, record, seconds)] == [repeating.CRASHED] * answers
