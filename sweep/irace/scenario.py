"""A scenario file: irace's options, as assignments of plain values."""

import re
from collections.abc import Mapping
from typing import Any

from problems.errors import InputError, located, unknown
from sweep.formats import Row

MAPPED = {
    **dict.fromkeys(
        (
            *("execDir", "parameterFile", "configurationsFile", "forbiddenFile"),
            *("trainInstancesDir", "trainInstancesFile", "testInstancesDir", "testInstancesFile"),
            *("targetRunner", "targetRunnerLauncher", "targetRunnerLauncherArgs", "targetCmdline"),
        ),
        str,
    ),
    **dict.fromkeys(
        (
            *("maxExperiments", "minExperiments", "maxTime", "boundMax", "capping"),
            *("digits", "seed", "deterministic", "targetRunnerRetries", "targetRunnerTimeout"),
            *("parallel", "testNbElites"),
        ),
        float,
    ),
}
"""The options that a config can say, with their types."""
OF_ITS_METHOD = (
    *("scenarioFile", "logFile", "recoveryFile", "sampleInstances", "testType"),
    *("testIterationElites", "firstTest", "blockSize", "eachTest", "budgetEstimation", "mu"),
    *("minMeasurableTime", "loadBalancing", "mpi", "batchmode", "quiet", "debugLevel"),
    *("softRestart", "softRestartThreshold", "elitist", "elitistNewInstances", "elitistLimit"),
    *("cappingAfterFirstTest", "cappingType", "boundType", "boundDigits", "boundAsTimeout"),
    *("postselection", "nbIterations", "nbExperimentsPerIteration", "minNbSurvival"),
    *("nbConfigurations", "confidence", "boundPar"),
)
"""These steer how irace searches, and say nothing of what is tuned."""
LACKING = (
    *("targetEvaluator", "targetRunnerParallel", "targetRunnerData", "repairConfiguration"),
    *("aclib", "parameters", "initConfigurations", "instances", "testInstances"),
)
"""These would change what is tuned, or how it is measured."""
OPTIONS = (*MAPPED, *OF_ITS_METHOD, *LACKING)
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\#.*|\S|\n""")
_BLANK = re.compile(r"(?:[\s;]|#.*)*")
_NAME = re.compile(r"([\w.]+)[ \t]*(?:=|<-)(?:\s|#.*)*")
_VALUE = re.compile(
    r"""(?:(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?
    |(?P<word>TRUE|FALSE|T|F|NULL|NA))
    (?=[ \t]*(?:$|[;\#]))""",
    re.VERBOSE | re.MULTILINE,
)
_WORDS = {"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0, "NULL": None, "NA": None}


def is_scenario(text: str) -> bool:
    """Return whether the text sets an option that only irace has."""
    names = re.findall(r"(?m)^\s*(\w*[A-Z]\w*)\s*(?:=|<-)", text)
    return not set(names).isdisjoint(OPTIONS)


def read_options(text: str, changes: Mapping[str, Any]) -> Row:
    """Return the options that the text or the changes set. NULL and NA leave one unset."""
    options: Row = {}
    place = _after_blanks(text, 0)
    while place < len(text):
        with located(f"line {text.count(chr(10), 0, place) + 1}"):
            name = _NAME.match(text, place)
            if name and name[1].startswith("."):  # irace ignores these
                place = _after_blanks(text, _end_of_statement(text, name.end()))
                continue
            if name and name[1] not in OPTIONS:
                raise unknown("option", name[1], OPTIONS)
            if not (name and (value := _VALUE.match(text, name.end()))):
                line = text[place:].partition("\n")[0].strip()
                raise InputError(f"{line:.80} is R code, and only plain values are read")
            options[name[1]] = _checked(name[1], _parsed(value))
        place = _after_blanks(text, value.end())
    options |= {
        name: _checked(name, _WORDS.get(str(value), value)) for name, value in changes.items()
    }
    return {key: value for key, value in options.items() if value is not None}


def _end_of_statement(text: str, place: int) -> int:
    """Return where a statement of R ends: at the end of a line, outside brackets, that is whole."""
    depth = 0
    last = ""
    for token in _TOKEN.finditer(text, place):
        if token[0] in ";\n" and depth <= 0 and last not in tuple("+-*/,&|="):
            return token.start()
        depth += (token[0] in "([{") - (token[0] in ")]}")
        last = last if token[0][0] in "#\n" else token[0]
    return len(text)


def _after_blanks(text: str, place: int) -> int:
    return blanks.end() if (blanks := _BLANK.match(text, place)) else place


def _parsed(value: re.Match[str]) -> str | float | None:
    if value["text"]:
        return re.sub(r"\\(.)", r"\1", value["text"][1:-1])
    return float(value["number"]) if value["number"] else _WORDS[value["word"]]


def _checked(name: str, value: str | float | None) -> str | float | None:
    if name in LACKING and value:
        raise InputError(f"{name} would change what is tuned or measured, and faga-sweep lacks it")
    if value is None or name not in MAPPED:
        return None if name in LACKING else value
    if MAPPED[name] is str and not isinstance(value, str):
        raise InputError(f"{name} must be a text in quotes")
    try:
        return MAPPED[name](value) if value != "" or MAPPED[name] is str else None
    except ValueError:
        raise InputError(f"{name} must be a number, not {value!r}") from None
