"""The one hash by which problems, code and runs are known."""

import hashlib


def digest_of(*parts: str | bytes) -> str:
    """Return a hash of the parts, which tells ("ab", "c") from ("a", "bc")."""
    hasher = hashlib.blake2b(digest_size=16)
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()
