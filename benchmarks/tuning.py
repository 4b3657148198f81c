"""Racing against full scoring and against random search, judged on held-out problems and seeds."""

import argparse
import tomllib
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import sweep
from benchmarks.common import CONFIGS, figure, note, on_each_core
from sweep.search.space import Space

FIRST_TUNER_SEED = 100
TRIALS, EVALUATIONS = 100, 10_000
TUNED_ON = [f"weish{number:02}" for number in range(1, 31, 2)]


class Outcome(NamedTuple):
    held_out_gap: float
    evaluations: int
    on_trials: int
    """The evaluations, less those that confirmed the finalists."""


def search(options: dict[str, Any], spend: int | None = None) -> Outcome:
    """The main job's space for `faga`. With `spend`, as many trials as first reach that cost."""
    entries = tomllib.loads((CONFIGS / "paper.toml").read_text())["algorithms"]
    config: dict[str, Any] = {
        "problems": "weish",
        "seeds": 200,
        "budget": {"evaluations": EVALUATIONS, "stop_at_optimum": True},
        "search": {"trials": TRIALS, "seeds": 10, "problems": TUNED_ON} | options,
        "algorithms": [entry for entry in entries if entry["name"] == "faga"],
    }
    start = Space.start
    with (
        TemporaryDirectory() as out,
        # The defaults were tuned on these very problems, so start from the ranges' middles instead.
        mock.patch.object(Space, "start", lambda space, _: start(space, {})),
        mock.patch.object(sweep.Results, "write_report"),
    ):
        if spend:
            scout = config | {"seeds": 1}
            while True:
                results = sweep.run(scout, out + "/scout", inline=True, progress=False)
                if (spent := results.trials["evaluations"].cumsum()).iloc[-1] >= spend:
                    break
                config["search"]["trials"] += TRIALS // 2
            config["search"]["trials"] = int((spent < spend).sum()) + 1
        results = sweep.run(config, out + "/search", inline=True, progress=False)
        held_out = results.runs[~results.runs["problem"].isin(TUNED_ON)]
        return Outcome(
            held_out["gap"].fillna(1).mean(),
            results.search_runs["evaluations"].sum(),
            results.trials["evaluations"].sum(),
        )


def compare(seed: int) -> dict[str, Outcome]:
    raced = search({"seed": seed})
    return {
        "default (TPE, racing)": raced,
        "TPE, in full": search({"seed": seed, "racing": False}),
        "random, in full": search(
            {"seed": seed, "sampler": "random", "racing": False}, raced.on_trials
        ),
        "random, racing": search({"seed": seed, "sampler": "random"}, raced.on_trials),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many tuner seeds")
    seeds = range(FIRST_TUNER_SEED, FIRST_TUNER_SEED + parser.parse_args().seeds)
    outcomes = on_each_core(compare, seeds)
    medians = {}
    for name in outcomes[0]:
        gaps, costs, _ = zip(*(outcome[name] for outcome in outcomes), strict=True)
        medians[name] = median(gaps), median(costs)
        each = " ".join(f"{gap:.3%}" for gap in gaps)
        note(f"{name}: gap {median(gaps):.3%} ({each}) for {median(costs) / 1e6:.1f}M evaluations")
    (gap, cost), (full_gap, full_cost), *randoms = medians.values()
    measured = f"{gap:.3%} against {full_gap:.3%}, for {cost / full_cost:.0%} of the evaluations"
    figure("racing against full scoring", measured)
    rival = min(random_gap for random_gap, _ in randoms)
    figure("the default against random search", f"{gap:.3%} against {rival:.3%}")


if __name__ == "__main__":
    main()
