"""A program's command: words with places for the instance, the seed and the parameters."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

from problems.errors import InputError
from sweep.targets.outside import as_word

OF_THE_RUN = ("instance", "seed", "scratch", "flags", "cores", "id", "instance_id")
OF_THE_BUDGET = ("seconds", "evaluations", "iterations")
"""A parameter of the same name comes first."""
_PLACE = re.compile(r"\{\{([\w.-]+)\}\}|(?<!\$)\{([\w.-]+)\}")
_SHELLS_OWN = re.compile(r"\|\|?|&&?|;|\d?>>?(&\d|/.*)?|<")


class Command:
    def __init__(self, written: str | Sequence[str], switches: Mapping[str, str]) -> None:
        self.words = split(written) if isinstance(written, str) else list(written)
        self._switches = switches
        if not self.words or _PLACE.search(self.words[0]):
            raise InputError("it must begin with the program")
        for word in self.words if isinstance(written, str) else ():
            if _SHELLS_OWN.fullmatch(word) and f" {word} " in f" {written} ":
                raise InputError(f"no shell runs it, so {word} would be a plain word; use a script")
        self.places = list(dict.fromkeys(name for word in self.words for name in places_in(word)))
        if any("flags" in places_in(word) and word != "{flags}" for word in self.words):
            raise InputError("{flags} must be a word of its own")

    def filled(
        self, parameters: Mapping[str, object], own: Mapping[str, Sequence[str]]
    ) -> list[str]:
        """Return the words of a run. `parameters` are the active ones, and `own` all else."""
        known = {**own, **{key: [as_word(value)] for key, value in parameters.items()}}
        known |= {key: own[key] for key in OF_THE_RUN if key in own}
        known["flags"] = list(self._flags(parameters))
        words: list[str] = []
        for before, word in zip(["", *self.words], self.words, strict=False):
            names = places_in(word)
            is_alone = len(names) == 1 and word == f"{{{names[0]}}}"
            if all(name in known for name in names):
                words += known[names[0]] if is_alone else [_substituted(word, known)]
            elif is_alone and before.startswith("-") and not places_in(before):
                words.pop()  # an inactive parameter takes its switch with it
            elif is_alone:
                words.append("")  # or later arguments would move up
        return words

    def _flags(self, parameters: Mapping[str, object]) -> Iterator[str]:
        for name in dict.fromkeys([*self._switches, *parameters]):
            if name not in parameters or (name in self.places and name not in OF_THE_RUN):
                continue
            value = as_word(parameters[name])
            if name in self._switches:
                yield from split(self._switches[name] + value)
            else:
                yield from (f"--{name}", value)


def split(text: str) -> list[str]:
    """Split a text into words as a shell does, but expand nothing."""
    if not set(text) & set("\"'\\"):
        return text.split()
    try:
        return shlex.split(text.replace("\\\n", ""))
    except ValueError as error:
        raise InputError(f"cannot split {text!r:.100} into words: {str(error).lower()}") from None


def places_in(word: str) -> list[str]:
    return [found[2] for found in _PLACE.finditer(word) if found[2]]


def literal(word: str) -> str:
    """Return a word as a command must write it, so that nothing in it is taken for a place."""
    return re.sub(r"(?<!\$)\{[\w.-]+\}", r"{\g<0>}", word)


def shown(words: Sequence[str]) -> str:
    """Return words as a line for a shell. Places stay bare."""
    return " ".join(word if _PLACE.fullmatch(word) else shlex.quote(word) for word in words)


def _substituted(word: str, known: Mapping[str, Sequence[str]]) -> str:
    return _PLACE.sub(lambda m: " ".join(known[m[2]]) if m[2] else f"{{{m[1]}}}", word)
