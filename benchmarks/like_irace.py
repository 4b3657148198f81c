"""Random scenarios, run under real irace and under faga-sweep with a runner that records its words.

It needs `irace` on the PATH, as from conda-forge's `r-irace`. The two tuners draw other settings
and seeds. So each scenario lists the settings to try first, and their calls are compared in full.
"""

import logging
import os
import random
import subprocess
from collections import Counter
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import sweep
from benchmarks.common import note, on_each_core, quiet_run
from problems import InputError

SWITCHES = ("--{} ", "-{}=", "", "--{}", "-D {}:", "'--{} x' ", "--{} $HOME/")
WORDS = ("as", "mmas", "0", "1e3", "a b", "-x", "1.50", "TRUE", "x,y", "*.txt")
LINES = (
    "a.tsp",
    "b --size 5",
    "'my file'",
    "$HOME/c",
    "~/d",
    "*.txt",
    "e # remark",
    "f\\ g",
    "../h",
)
COMMAND_LINES = (
    "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}",
    "{configurationID} {instanceID} {seed} --in={instance} {targetRunnerArgs} {bound} | tail -1",
    "{configurationID} {instanceID} {seed} {targetRunnerArgs} $HOME -- {instance} {bound} 2>&1",
)
RUNNER = """#!/bin/sh
shift; id=$1; shift 2
(IFS="|"; echo "$id|$*|in $PWD") >>"$CALLS"
echo 1
"""


def _parameter(name: str, earlier: list[str], rng: random.Random) -> tuple[str, str]:
    """Return a line of the parameter file, and a value in its domain."""
    kind, low = (
        rng.choice(["c", "o", "i", "r", "i,log", "r,log"]),
        rng.choice([1, 5, 1000, 100_000]),
    )
    if kind in "co":
        values = [f'"{word}"' for word in rng.sample(WORDS, rng.randint(1, 4))]
        domain, value = ", ".join(values), rng.choice(values)
    else:
        low = low if kind[0] == "i" else low * rng.choice([1e-3, 1, 1e4])  # type: ignore[assignment]
        domain, value = f"{low:g}, {100 * low:g}", f"{low * rng.choice([1, 10, 100]):g}"
    line = f'{name} "{rng.choice(SWITCHES).format(name)}" {kind} ({domain})'
    if earlier and rng.random() < 0.4:
        test, holds = rng.choice(
            [("== 3", 1), ("%in% c(1, 2)", 0), ("> 2 & TRUE", 1), ("^ 2 < 9", 0)]
        )
        return f"{line} | k {test}", value if holds else "NA"
    return line, value


def scenario(seed: int) -> dict[str, str]:
    """Return the text of each file."""
    rng, names = random.Random(seed), ["p", "q.r", "s_1", "Tee"][: 1 + seed % 4]
    lines, values = zip(*(_parameter(k, names[:n], rng) for n, k in enumerate(names)), strict=True)
    options = {
        "maxExperiments": "400",
        "configurationsFile": '"first.txt"',
        "trainInstancesFile": '"list.txt"',
        "sampleInstances": "0",
        "trainInstancesDir": rng.choice([None, '""', '"./sub"', '"/data/"']),
        "execDir": rng.choice([None, '"./sub"']),
        "targetCmdline": rng.choice([None, *(f'"{line}"' for line in COMMAND_LINES)]),
        "targetRunnerLauncher": rng.choice([None, None, '"sh"']),
        "boundMax": rng.choice([None, None, "20", "3"]),
    }
    if options["targetRunnerLauncher"] and options["targetCmdline"]:
        options["targetCmdline"] = '"{targetRunner} ' + options["targetCmdline"][1:]
    return {
        "scenario.txt": "".join(f"{k} = {v}\n" for k, v in options.items() if v),
        "parameters.txt": "\n".join(['k "" i (1, 9)', *lines, ""]),
        "first.txt": f"k {' '.join(names)}\n3 {' '.join(values)}\n",
        "list.txt": "\n".join([*rng.choices(LINES, k=rng.randint(2, 4)), ""]),
        "target-runner": RUNNER,
    }


def _calls(log: Path) -> set[str]:
    calls = set(log.read_text().splitlines()) if log.exists() else set()
    log.unlink(missing_ok=True)
    return calls


def verdict(seed: int) -> str:
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as parent:
        (folder := Path(parent, "scenario")).mkdir()
        (folder / "sub").mkdir()
        os.environ["CALLS"] = str(log := Path(parent, "calls"))
        for name, text in scenario(seed).items():
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)
        theirs, complaint = _first_calls_of_irace(folder, log)
        try:
            with chdir(folder):
                options = {"maxExperiments": 12}
                quiet_run(Path("scenario.txt"), f"{parent}/out", options)
        except (InputError, sweep.SweepError) as error:
            return f"seed {seed}: only we refuse: {error}" if theirs else "both refuse"
        if not theirs:
            return f"only irace refuses: {complaint}"
        missing = theirs - (ours := _calls(log))
    return f"seed {seed}: we never call {missing}, but {min(ours)}" if missing else "the same"


def _first_calls_of_irace(folder: Path, log: Path) -> tuple[set[str], str]:
    """Return the calls of irace's configuration 1, which is the listed one, and irace's last words.

    The runner fails once that has met every instance, which ends irace early.
    """
    runner = (path := folder / "target-runner").read_text()
    count = len((folder / "list.txt").read_text().splitlines())
    others = f'[ "$1" = 1 ] || {{ [ $(wc -l <"$CALLS") -lt {count} ] && echo 1; exit; }}\n'
    path.write_text(runner.replace("\n", f"\n{others}", 1))
    done = subprocess.run(["irace", "--log-file="], cwd=folder, capture_output=True, text=True)
    path.write_text(runner)
    return _calls(log), " ".join(done.stderr.partition("Error")[2].split())[:90]


if __name__ == "__main__":
    seeds = range(int(os.environ.get("FIRST", "0")), int(os.environ.get("SCENARIOS", "300")))
    for text, count in Counter(on_each_core(verdict, seeds)).most_common():
        note(f"{count}: {text}")
