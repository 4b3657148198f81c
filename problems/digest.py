"""The hashes by which problems, code, files and runs are known."""

import hashlib
from io import BufferedIOBase
from pathlib import Path


def digest_of(*parts: str | bytes) -> str:
    """Return a hash of the parts, which tells ("ab", "c") from ("a", "bc")."""
    hasher = hashlib.blake2b(digest_size=16)
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()


def digest_of_file(path: Path | str) -> str:
    with Path(path).open("rb") as file:
        return digest_of_stream(file)


def digest_of_stream(stream: BufferedIOBase) -> str:
    return hashlib.file_digest(stream, "blake2b").hexdigest()[:32]
