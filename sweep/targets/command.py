"""A program's command: words with placeholders for the instance, the seed and the parameters."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

from problems.errors import InputError
from sweep.targets.external import as_word

OF_THE_RUN = ("instance", "seed", "scratch", "flags", "cores", "id", "instance_id")
OF_THE_BUDGET = ("seconds", "evaluations", "iterations")
"""The placeholders for the budget. A parameter of the same name takes precedence."""
_PLACE = re.compile(r"\{\{([\w.-]+)\}\}|(?<!\$)\{([\w.-]+)\}")
_SHELLS_OWN = re.compile(r"\|\|?|&&?|;|\d?>>?(&\d|/.*)?|<")


Switch = str | Mapping[str, str]
"""What stands before a parameter's value; or what stands for each of its values."""


class Command:
    """A command that no shell sees, so a value or a path stays one word."""

    def __init__(self, written: str | Sequence[str], switches: Mapping[str, Switch]) -> None:
        self.words = split(written) if isinstance(written, str) else list(written)
        self.written = written
        self._switches = switches
        if not self.words or _PLACE.search(self.words[0]):
            raise InputError("it must begin with the program")
        self.places = list(dict.fromkeys(name for word in self.words for name in places_in(word)))
        self._check()

    def _check(self) -> None:
        if isinstance(self.written, str):
            for word in self.words:
                if _SHELLS_OWN.fullmatch(word) and f" {word} " in f" {self.written} ":
                    raise InputError(
                        f"no shell runs it, so {word} would be a plain word; use a script"
                    )
        if any("flags" in places_in(word) and word != "{flags}" for word in self.words):
            raise InputError("{flags} must be a word of its own")

    def check(self, parameter: str, value: object) -> None:
        """Raise an InputError unless the parameter's switch can carry this value."""
        switch = self._switches.get(parameter)
        if isinstance(switch, Mapping) and _switch_for(as_word(value), switch) is None:
            raise InputError(f"its switch is for {' and '.join(switch)}, and not for {value!r}")
        list(self._flags({parameter: value}))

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
        for name, value, switched in self._unplaced(parameters):
            yield from (f"--{name}", value) if switched is None else split(switched)

    def _unplaced(self, parameters: Mapping[str, object]) -> Iterator[tuple[str, str, str | None]]:
        """Yield each parameter that `{flags}` stands for: its name, value, and value with its
        switch.
        """
        for name in dict.fromkeys([*self._switches, *parameters]):
            if name in parameters and (name not in self.places or name in OF_THE_RUN):
                value = as_word(parameters[name])
                switch = self._switches.get(name)
                if isinstance(switch, Mapping):
                    yield name, value, _switch_for(value, switch) or ""
                else:
                    yield name, value, None if switch is None else switch + value


def _switch_for(value: str, switches: Mapping[str, str]) -> str | None:
    return switches.get(value, switches.get(value.lower()))


class ShellCommand(Command):
    """A line for the shell, as irace has it. Values and listed instances go into it as they are."""

    def _check(self) -> None:
        if not isinstance(self.written, str):
            raise InputError("for a shell it must be one text")

    def check(self, parameter: str, value: object) -> None:
        """Refuse nothing: the shell decides what a value means."""

    def line(
        self, parameters: Mapping[str, object], own: Mapping[str, Sequence[str]], listed: str
    ) -> str:
        """Return a run's line.

        `own` is quoted, and `listed` follows the instance's part unquoted.
        """
        written = str(self.written)
        flags = (
            f"--{name} {value}" if text is None else text
            for name, value, text in self._unplaced(parameters)
        )
        plain = {
            name: as_word(value) for name, value in parameters.items() if name not in OF_THE_RUN
        }
        plain["flags"] = " ".join(flags)

        def filled(place: re.Match[str]) -> str:
            if not (name := place[2]) or name in plain:
                return plain[name] if name else f"{{{place[1]}}}"
            quote = _open_quote(written[: place.start()])
            words = (
                word if word == place[0] else _quoted(word, quote) for word in own.get(name, ())
            )
            return " ".join(words) + (listed if name == "instance" else "")

        return _PLACE.sub(filled, written).strip()


def _open_quote(line: str) -> str:
    """Return the quotation mark that is open at the end of a shell's line, if one is."""
    return re.sub(r"""(?s)'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[^'"]""", "", line)[:1]


def _quoted(word: str, open_quote: str) -> str:
    """Quote a word so that the shell takes it as text, within any quotes that are open."""
    return word if (safe := shlex.quote(word)) == word else f"{open_quote}{safe}{open_quote}"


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
    """Return a word as a command must write it, so that none of it is taken for a placeholder."""
    return re.sub(r"(?<!\$)\{[\w.-]+\}", r"{\g<0>}", word)


def shown(words: Sequence[str]) -> str:
    """Return words as a line for a shell. Placeholders stay unquoted."""
    return " ".join(word if _PLACE.fullmatch(word) else shlex.quote(word) for word in words)


def _substituted(word: str, known: Mapping[str, Sequence[str]]) -> str:
    return _PLACE.sub(lambda m: " ".join(known[m[2]]) if m[2] else f"{{{m[1]}}}", word)
