"""A checksum of a whole Parquet file, in the gap before its footer, where readers never look.

Parquet's own checksums cover neither the footer nor the pages' headers.
"""

import zlib

_MARK = b"FAGASEAL"
_SIZE = len(_MARK) + 4


def with_checksum(data: bytes) -> bytes:
    view = memoryview(data)
    footer = _footer(data)
    return b"".join([view[:footer], _MARK, zlib.crc32(data).to_bytes(4), view[footer:]])


def is_intact(data: bytes) -> bool | None:
    """Return whether the checksum holds, or None if there is none."""
    view = memoryview(data)
    footer = _footer(data)
    if footer < _SIZE:
        return False
    crc = zlib.crc32(view[footer:], zlib.crc32(view[: footer - _SIZE])).to_bytes(4)
    agrees = [data[footer - _SIZE : footer - 4] == _MARK, data[footer - 4 : footer] == crc]
    return all(agrees) if any(agrees) or _MARK in data else None


def _footer(data: bytes) -> int:
    return len(data) - 8 - int.from_bytes(data[-8:-4], "little")
