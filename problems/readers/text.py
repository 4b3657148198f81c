"""The one place where a user's file becomes text."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from charset_normalizer import from_bytes

from problems.errors import InputError

MAX_BYTES = 128_000_000

ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"]
"""What a file may be in unless the user says. A few lines cannot tell other code pages apart."""
UNMARKED = ["utf_16_le", "utf_16_be"]
"""These have no byte-order mark. They need a zero byte, or a few plain lines pass for Chinese."""


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(f"the file has {size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """The text with `\\n` line ends and no byte-order mark."""
    return decode(read_bytes(path, limit), encoding)


def decode(data: bytes, encoding: str | None) -> str:
    try:
        text = data.decode(encoding) if encoding else _in_a_usual_encoding(data)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: this is not {encoding} text") from None
    if "\0" in text:
        raise InputError("this is not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _in_a_usual_encoding(data: bytes) -> str:
    """What is valid UTF-8 is that. Only the rest is detected, which can err on a few lines."""
    has_zeros = b"\0" in data
    if not has_zeros:
        with suppress(UnicodeDecodeError):
            return data.decode()
    found = from_bytes(data, cp_isolation=ENCODINGS + UNMARKED if has_zeros else ENCODINGS).best()
    if found is None:
        raise InputError(
            "this is neither Unicode nor Western European text; "
            "save it as UTF-8, or give --encoding (such as cp1251)"
        )
    return str(found)


def pieces(text: str, size: int = 100_000) -> Iterator[str]:
    """Yield whole lines, about so many characters at a time, so that a reader can stop early."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        yield text[start:end]
        start = end
