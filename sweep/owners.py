"""The two things that a stored run is made from, its problem and its label, are its owners."""

from typing import Literal

Column = Literal["problem", "label"]
Key = tuple[Column, str]
"""Names an owner, such as `("problem", "weish01")`."""
