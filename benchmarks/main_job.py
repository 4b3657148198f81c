"""The time of the main job and of its report, alone or beside another version.

    git worktree add ../earlier COMMIT
    python -m benchmarks.main_job ../earlier

Both versions then run the other's config, with no kernel cached. An evaluation is timed over the
settings that the other version ran to the end, on every third problem.
"""

import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.common import CONFIGS, figure, python_with, time_command
from problems import patching

ROUNDS = 5
TIMER = """
import json, sys, faga, problems
some = [*problems.load_all("skp"), *problems.load_all("weish")][::3]
runs = [
    faga.solve(problem, stop_at_optimum=False, **setting)
    for setting in json.loads(sys.argv[1])
    for problem in some
]
print(sum(run.seconds for run in runs) / sum(run.evaluations for run in runs))
"""


def alone() -> None:
    with TemporaryDirectory() as out, patching.variable("NUMBA_CACHE_DIR", f"{out}/kernels"):
        job = time_command("run", CONFIGS / "paper.toml", "--out", f"{out}/out").seconds
        report = time_command("report", f"{out}/out").seconds
        megabytes = Path(out, "out/report.html").stat().st_size / 1e6
    figure("the main job", f"{job:.0f} s")
    figure("its report, as a command of its own", f"{report:.1f} s, {report / job:.1%}")
    figure("the report's size", f"{megabytes:.2f} MB")


def settings_in(out: Path) -> str:
    """Return the keywords of each tuned and untuned setting, as JSON."""
    runs = pd.concat(pd.read_parquet(out / name) for name in ("runs", "default_runs"))
    firsts = runs[runs["algorithm"] != "faga-repair"].drop_duplicates("setting")
    table = firsts.filter(regex="^param_|^algorithm$").rename(
        columns=lambda k: k.removeprefix("param_")
    )
    return json.dumps([row.dropna().to_dict() for _, row in table.iterrows()])


def beside(other: Path) -> None:
    with TemporaryDirectory() as folder, patching.variable("NUMBA_CACHE_DIR", f"{folder}/kernels"):
        ours, theirs = (python_with(root, folder) for root in (CONFIGS.parent, other))
        seconds = {}
        for name, python in {"ours": ours, "theirs": theirs}.items():
            started = time.perf_counter()
            with patching.variable("NUMBA_CACHE_DIR", f"{folder}/{name}-kernels"):
                python("-m", "sweep", "run", str(other / "configs/paper.toml"), "--out", name)
            seconds[name] = time.perf_counter() - started
        share = seconds["ours"] / seconds["theirs"]
        figure("its main job", f"{seconds['ours']:.0f} s, {share:.2f} of its own time")
        settings = settings_in(Path(folder, "theirs"))
        rounds = [
            [python("-c", TIMER, settings) for python in (ours, theirs)] for _ in range(ROUNDS)
        ]
    fast, slow = pd.DataFrame(rounds).astype(float).median()
    figure("an evaluation", f"{fast * 1e9:.0f} ns, {slow / fast:.2f} times as fast")


if __name__ == "__main__":
    if sys.argv[1:]:
        beside(Path(sys.argv[1]).resolve())
    else:
        alone()
