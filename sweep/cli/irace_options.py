"""Lets irace's own options stand on our command line, as changes to a scenario."""

import json
import os
import re
import shutil
from collections.abc import Sequence

COMMANDS = ("run", "check", "verify", "convert")
_OURS_WITH_VALUES = ("--out", "--workers", "--address", "--outdated", "--set", "--runs")
_IRREGULAR = {
    **dict.fromkeys(("-s", "--scenario"), "scenarioFile"),
    **{
        "-p": "parameterFile",
        "-l": "logFile",
        "-e": "elitist",
        "--test-num-elites": "testNbElites",
    },
    **{"--iterations": "nbIterations", "--experiments-per-iteration": "nbExperimentsPerIteration"},
    **{"--min-survival": "minNbSurvival", "--num-configurations": "nbConfigurations"},
}


def in_our_terms(arguments: Sequence[str]) -> list[str]:
    """Return the arguments with each such option as `--set`, and the scenario as the config."""
    if not arguments or arguments[0] not in COMMANDS:
        return list(arguments)
    kept = [arguments[0]]
    options = dict[str, str]()
    has_config = False
    words = iter(arguments[1:])
    for word in words:
        flag, has_value, value = word.partition("=")
        if flag in _OURS_WITH_VALUES:
            kept += [word] if has_value else [word, *filter(None, [next(words, None)])]
        elif word.startswith("-") and (name := _option(flag)):
            options[name] = value if has_value else next(words, "")
        else:
            kept.append(word)
            has_config |= not word.startswith("-")
    if scenario := options.pop(
        "scenarioFile", "scenario.txt" if options and not has_config else ""
    ):
        kept.append(scenario)
    return kept + [
        f"--set={name}={json.dumps(_placed(name, value))}" for name, value in options.items()
    ]


def _option(flag: str) -> str | None:
    from sweep.irace.scenario import OPTIONS

    name = re.sub(r"-(\w)", lambda found: found[1].upper(), flag.removeprefix("--"))
    return _IRREGULAR.get(flag) or (name if name in OPTIONS else None)


def _placed(name: str, value: str) -> str:
    """Make a path absolute, since it starts from here and not from the scenario's folder."""
    is_program = name in ("targetRunner", "targetRunnerLauncher")
    is_path = name.endswith(("Dir", "File")) or (
        is_program and ("/" in value or not shutil.which(value))
    )
    return os.path.abspath(os.path.expanduser(value)) if value and is_path else value  # noqa: PTH100, PTH111
