"""The one place where a user's file becomes text."""

import codecs
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from problems.errors import InputError

MAX_BYTES = 128_000_000

_MARKS = (  # UTF-32 first: its little-endian mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
log = logging.getLogger(__name__)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(f"the file has {size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """The text with `\\n` line ends and no byte-order mark."""
    return decode(read_bytes(path, limit), path, encoding)


def decode(data: bytes, path: Path, encoding: str | None) -> str:
    encoding = encoding or _detect(data, path)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: this is not {encoding} text") from None
    if "\0" in text:
        raise InputError("this is not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def pieces(text: str, size: int = 100_000) -> Iterator[str]:
    """Yield whole lines, about so many characters at a time, so that a reader can stop early."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        yield text[start:end]
        start = end


def _detect(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:1000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if b"\0" in data:
        return "latin-1"  # which decodes anything, so that the caller can say it is not text
    if data.isascii() or _is_utf8(data):
        return "utf-8"
    # Western text has an accent here and there; other scripts fill whole words.
    if word := re.search(rb"[\x80-\xff]{3}", data):
        line = data.count(b"\n", 0, word.start()) + 1
        raise InputError(
            f"line {line}: the text is neither UTF-8 nor Western European; "
            "save it as UTF-8, or name its encoding (such as cp1251)"
        )
    log.warning("%s is not UTF-8; reading it in the encoding Windows-1252", path)
    return "cp1252"


def _is_utf8(data: bytes) -> bool:
    """Return whether the text is mostly UTF-8.

    A stray byte in such text is an error to report, not a sign of another encoding.
    """
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd") - data.count("\ufffd".encode())
    return len(text) - len(text.encode("ascii", "ignore")) - stray >= 2 * stray
