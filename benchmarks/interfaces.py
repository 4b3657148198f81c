"""Each command and public function, on a small input and on ten times that, beside another version.

    git worktree add ../earlier COMMIT
    python -m benchmarks.interfaces ../earlier

Each call has a fresh process, so a command's time includes its start. A function's does not.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import CONFIGS, note, python_with

COMMANDS = (
    "check grid.toml",
    "run grid.toml --out out",
    "run grid.toml --out inline --inline",
    "run grid.toml --out out",
    "status out",
    "report out",
    "verify grid.toml --out out",
    "solve items.csv",
    "run scenario.txt",
    "convert scenario.txt",
)
CALLS = (
    "problems.load('items.csv')",
    "faga.solve('weish17', 'faga', evaluations=20_000 * scale)",
    "sweep.check('grid.toml')",
    *(f"sweep.load('out').{name}" for name in ("runs", "summary", "ranking()", "pairwise()")),
    *(f"sweep.load('out').{name}()" for name in ("table", "per_problem", "intervals", "run_times")),
    "sweep.load('out').importance()",
    "sweep.load('out').plot('box-plots')",
)
TIMER = """
import sys, time, faga, problems, sweep, sweep.report.page
scale = int(sys.argv[1])
faga.solve('f1', 'faga', evaluations=9)
for call in sys.argv[2:]:
    started = time.perf_counter()
    eval(call)
    print(time.perf_counter() - started)
"""


def inputs(scale: int) -> dict[str, str]:
    rates = np.linspace(0.01, 0.2, 10 * scale).round(4).tolist()
    items = np.random.default_rng(0).integers(1, 1000, (1000 * scale, 2))
    return {
        "grid.toml": 'problems = ["weish"]\nseeds = 5\nbudget = { evaluations = 1000 }\n'
        f'algorithms = {{ name = "ga", mutation_rate = {rates} }}',
        "items.csv": "name,profit,weight\n"
        + "".join(f"i{k},{profit},{weight}\n" for k, (profit, weight) in enumerate(items))
        + f"capacity,,{items[:, 1].sum() // 2}\n",
        "scenario.txt": 'targetRunner = "./runner"\ntrainInstancesDir = ""\n'
        f'trainInstancesFile = "instances.txt"\nmaxExperiments = {100 * scale}\n',
        "parameters.txt": 'x "" i (1, 99)\n',
        "instances.txt": "a\nb\n",
        "runner": '#!/bin/sh\necho "$5"\n',
    }


def timings(root: Path, scale: int) -> Iterator[tuple[str, float]]:
    """Yield the seconds that each command and call takes with the source in `root`."""
    with TemporaryDirectory() as folder:
        for name, text in inputs(scale).items():
            Path(folder, name).write_text(text)
            Path(folder, name).chmod(0o755)
        python = python_with(root, folder)
        python("-c", "import faga; faga.solve('f1', 'faga'); faga.solve('f1')")  # compile
        for command in COMMANDS:
            started = time.perf_counter()
            python("-m", "sweep", *command.split())
            yield command, time.perf_counter() - started
        seconds = python("-c", TIMER, str(scale), *CALLS).split()
        yield from zip(CALLS, map(float, seconds), strict=True)


def main() -> None:
    for scale in (1, 10):
        note(f"inputs of size {scale}: our seconds, and their share of the other version's")
        both = timings(CONFIGS.parent, scale), timings(Path(sys.argv[1]), scale)
        for (name, ours), (_, theirs) in zip(*both, strict=True):
            note(f"  {ours:6.2f} {ours / theirs:5.2f}  {name}")


if __name__ == "__main__":
    main()
