"""Finds the value in a program's output, however long that is, in a fixed amount of memory."""

import json
import re
from contextlib import suppress

from sweep.boundary import RunError

TAIL_BYTES, TAIL_LINES = 1500, 15
SCAN_BYTES = 4_000_000
LONGEST_MATCH = 1_000_000
LONGEST_LINE = 16_000_000
COST_AND_TIME = r"\A\s*(?P<value>\S+)(?:\s+(?P<time>[-+.\deE]+))?\s*\Z"
"""What an irace runner prints: its cost, perhaps a time, and nothing else."""
_REST_OF_A_NUMBER = re.compile(rb"(?:(?<=\d)\.?\d+|(?<=\d\.)\d+)?(?:(?<=[\d.])[eE][-+]?\d+)?")
_START_OF_A_NUMBER = re.compile(rb"[\d.]*\d(?:\.|\.?[eE][-+]?)?\Z")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)


class Tail:
    """The end of a stream, for an error's message."""

    def __init__(self) -> None:
        self._end = b""

    def feed(self, data: bytes) -> None:
        self._end = (self._end + data[-TAIL_BYTES:])[-TAIL_BYTES:]

    def __str__(self) -> str:
        text = re.sub(
            r"\x1b\[[\d;]*\w|[\x00-\x08\x0e-\x1f]", "", self._end.decode(errors="replace")
        )
        return "\n".join(text.strip().splitlines()[-TAIL_LINES:])


class Output(Tail):
    """Keeps a pattern's last match; with no pattern, the last line."""

    def __init__(self, pattern: re.Pattern[bytes] | None) -> None:
        super().__init__()
        self._pattern = pattern
        self._text = bytearray()
        self._start = 0
        self._match: re.Match[bytes] | None = None
        self._scan_at = SCAN_BYTES

    def feed(self, data: bytes) -> None:
        super().feed(data)
        self._text += data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
        if len(self._text) < self._scan_at:
            return
        if self._pattern:
            done = self._scan(self._pattern, len(self._text) - LONGEST_MATCH)
            del self._text[: done - 1]
            self._start = 1  # so that ^ and \A do not take the cut for a beginning
        else:
            self._text = self._last_line()[-LONGEST_LINE:] + b"\n" * self._text[-1:].isspace()
        self._scan_at = len(self._text) + SCAN_BYTES

    def _scan(self, pattern: re.Pattern[bytes], until: int) -> int:
        """Note the last match that begins before `until`, and return where to go on."""
        done = until
        for match in pattern.finditer(bytes(self._text), self._start):
            if match.start() >= until:
                break
            self._match = match
            done = max(until, match.end())
        return done

    def _last_line(self) -> bytearray:
        return (text := self._text.rstrip())[text.rfind(b"\n") + 1 :]

    def answer(self) -> object:
        """Return a number or a dict, once the stream has ended."""
        if self._pattern:
            self._scan(self._pattern, len(self._text) + 1)
            if not self._match and (written := self._pattern.pattern.decode()) != COST_AND_TIME:
                raise RunError(f"nothing in its output matches {written}")
            if not self._match:
                raise RunError("it must print its cost, perhaps a time, and nothing else")
            _refuse_a_cut_number(self._match)
            return _fields(self._match)
        line = self._last_line().decode(errors="replace").strip()
        with suppress(ValueError, RecursionError):
            if line.startswith("{"):
                return json.loads(line)
        if isinstance(value := _number(line), str):
            raise RunError("its last line is neither a number nor a JSON object")
        return value


def _refuse_a_cut_number(match: re.Match[bytes]) -> None:
    """Raise a RunError if a match ends or begins inside a number that it takes a part of."""
    spans = [match.span(k) for k in range(match.re.groups + 1)]
    for start, end in spans[1:] or spans:
        if not (0 <= start < end and _NUMBER.fullmatch(match.string[start:end].decode("latin-1"))):
            continue
        rest = _REST_OF_A_NUMBER.match(match.string, end) if end == match.end() else None
        is_open = start == match.start() and match.string[start : start + 1].isdigit()
        head = (
            _START_OF_A_NUMBER.search(match.string[max(0, start - 40) : start]) if is_open else None
        )
        before, after = (found[0].decode() if found else "" for found in (head, rest))
        if before or after:
            part = match.string[start:end].decode()
            raise RunError(
                f"its pattern takes only {part} of the number {before}{part}{after}; "
                "\\S+ would take the whole"
            )


def _fields(match: re.Match[bytes]) -> dict[str, object]:
    """Return the named groups. Unless one is `value`, that is the first other, or the whole."""
    unnamed = set(range(1, match.re.groups + 1)) - set(match.re.groupindex.values())
    first = next((match[k] for k in sorted(unnamed) if match[k] is not None), match[0])
    groups = {"value": first} | match.groupdict()
    texts = {k: v.decode(errors="replace").strip() for k, v in groups.items() if v is not None}
    fields: dict[str, object] = {key: _number(text) for key, text in texts.items()}
    if "solution" in texts:
        fields["solution"] = re.findall(r"[^\s,;\[\]]+", texts["solution"])
    return fields


def _number(text: str) -> float | str:
    """Return the number, which may have Fortran's exponent, or else the text."""
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else text
