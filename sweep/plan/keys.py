"""The key that says whether two runs are the same work. With the same seed, they give one row."""

import json
from collections.abc import Mapping

from problems.digest import digest_of
from sweep.boundary import Parameters, Value
from sweep.owners import Key

ITSELF = ""
"""Among the hashes of a problem or a label: its own. The others are of objects in parameters."""


class Keys:
    """Makes the keys of one folder, from the hashes that its problems and labels have there."""

    def __init__(self, hashes: Mapping[Key, Mapping[str, str]]) -> None:
        self._hashes = hashes

    def of(self, label: str, problem: str, parameters: Parameters, limits: str) -> str:
        """Return the key. `parameters` are the resolved ones, and `limits` the budget's text."""
        target = self._hashes["label", label]
        values = {name: _meaning(value, target) for name, value in parameters.items()}
        instance = self._hashes["problem", problem][ITSELF]
        return digest_of(target[ITSELF], instance, json.dumps(values, sort_keys=True), limits)


def _meaning(value: Value | None, objects: Mapping[str, str]) -> object:
    """Return 1.0 as 1, and an object's hash in place of the text that stands for it."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return [objects[value]] if isinstance(value, str) and value and value in objects else value
