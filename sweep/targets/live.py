"""Problems and functions that Python passed as objects, where a config file would name them."""

from problems import catalogue
from problems.base import BaseProblem
from problems.errors import InputError


class LiveObjects:
    """Gives each object a text such as `<bowl>`, which stands for it in the config."""

    def __init__(self) -> None:
        self._objects: dict[str, object] = {}
        self._texts: dict[int, tuple[str, object]] = {}
        """By id. The object is kept too, so that its id stays its own."""

    def find(self, text: str) -> object:
        """Return the object that the text stands for, or None if it is no such text."""
        if text.startswith("<") and text not in self._objects:
            raise InputError(
                f"{text} stands for an object that Python passed; name it as file.py:name"
            )
        return self._objects.get(text)

    def text_for(self, value: object) -> str:
        """Return the text that stands for the object, making one if it is new."""
        if id(value) not in self._texts:
            text = f"<{_name_of(value)}>"
            if text in self._objects:
                text = f"{text[:-1]} {2 * len(self._objects) + 1}>"
            self._texts[id(value)] = text, value
            if isinstance(value, BaseProblem):
                self._objects[text] = catalogue.own_copy(value, text[1:-1])
            else:
                self._objects[text] = value
        return self._texts[id(value)][0]


def _name_of(value: object) -> str:
    function = getattr(value, "objective", value)
    name = getattr(getattr(function, "func", function), "__name__", "").strip("<>")
    if isinstance(value, BaseProblem) and (name in ("", "lambda") or value.name != "problem"):
        return value.name
    return name or "algorithm"
