"""What we add to a run of a program that does nothing, against what irace 4 adds.

Both run one scenario, as whole commands, a run at a time. Each is timed at two budgets, so that its
start and its end cancel out. A tiny scenario then times those. It needs Rscript with irace.
"""

import subprocess
import time
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common import COMMAND, note
from benchmarks.tuning.stand_in import space_of
from benchmarks.tuning.tuners import parameter_file

BUDGETS, ROUNDS = (1000, 4000), 3
IRACE = "library(irace); invisible(irace(readScenario('scenario.txt')))"


def seconds_of(command: list[str], runs: int, parameters: str = "") -> float:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "parameters.txt").write_text(parameters or parameter_file(space_of("pyvrp")))
        (folder / "list.txt").write_text("".join(f"{k}\n" for k in range(20)))
        (folder / "target-runner").write_text("#!/bin/sh\necho $(( ($1 * 7919 + $3) % 1009 ))\n")
        (folder / "target-runner").chmod(0o755)
        (folder / "scenario.txt").write_text(
            f'maxExperiments = {runs}\ntrainInstancesDir = ""\ntrainInstancesFile = "list.txt"\n'
        )
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - started


def main() -> None:
    count = '$(sed -n "s/maxExperiments = //p" scenario.txt)'
    loop = f"for k in $(seq {count}); do ./target-runner 1 1 1; done"
    commands = {
        "the program alone": ["sh", "-c", loop],
        "faga-sweep": [*COMMAND, "run", "scenario.txt"],
        "irace": ["Rscript", "-e", IRACE],
    }
    costs: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(ROUNDS):
        for name, command in commands.items():
            few, many = map(partial(seconds_of, command), BUDGETS)
            costs[name].append(1000 * (many - few) / (BUDGETS[1] - BUDGETS[0]))
            note(f"{name}: {few:.1f} s and {many:.1f} s")
    alone, ours, theirs = map(median, costs.values())
    note(
        f"A run takes {alone:.2f} ms. We add {ours - alone:.2f}, and irace {theirs - alone:.2f}: "
        f"a ratio of {(ours - alone) / (theirs - alone):.2f}"
    )
    tiny = [
        [seconds_of(commands[name], 100, 'x "" i (1, 99)\n') for name in ("faga-sweep", "irace")]
        for _ in range(ROUNDS)
    ]
    ours, theirs = map(median, zip(*tiny, strict=True))
    note(f"100 runs with one parameter: {ours:.1f} s against irace's {theirs:.1f} s")


if __name__ == "__main__":
    main()
