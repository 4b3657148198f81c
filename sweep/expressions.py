"""Expressions over parameters, for `when`, `forbidden` and bounds. They are parsed, never run.

They mean what they mean in R, so that irace's files carry over, and Python's spellings are read
too. An inactive parameter is None, which is R's NA: it spreads through arithmetic and comparisons,
though `NA | TRUE` is true. A text and a number are compared as texts.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from problems.errors import InputError, unknown
from sweep.boundary import Parameters, Value

DEEPEST = 150
_TOKEN = re.compile(
    r"""\s*(?:
    (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.]))
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<sign>%in%|%%|%/%|\*\*|&&|\|\||[=!<>]=|[-+*/^%<>&|!:(),\[\]]|(?:and|or|not\s+in|not|in)(?![\w.]))
    |(?P<name>[\w.]+|`[^`]+`)
    |(?P<other>\S))""",
    re.VERBOSE,
)
BUILT_IN = {"pi": math.pi}
"""These have a value unless a parameter has their name."""
_CONSTANTS = {"NA": None, "Inf": math.inf} | {
    spell(str(truth)): truth for truth in (True, False) for spell in (str, str.upper, str.lower)
}


Operand = Value | Sequence[Value | None] | None
"""What a part of an expression comes to. None is R's NA."""


class Node(NamedTuple):
    action: str
    """`value`, `name`, or a key of `_ACTIONS`."""
    operands: tuple[Any, ...]
    depth: int = 1


class Expression:
    def __init__(self, text: str) -> None:
        self.text = text
        try:
            self._tree = _Parser(text).whole()
        except InputError as error:
            raise InputError(f"{text!r:.200}: {error}") from None

    def __str__(self) -> str:
        return self.text

    @property
    def names(self) -> list[str]:
        """The parameters that it reads."""
        found = (node.operands[0] for node in _walk(self._tree) if node.action == "name")
        return list(dict.fromkeys(found))

    def value(self, parameters: Parameters) -> Value | None:
        try:
            return _single(_evaluate(self._tree, parameters))
        except TypeError as error:
            raise InputError(f"{self.text!r}: {error}") from None

    def holds(self, parameters: Parameters) -> bool:
        """Return whether it is true. NA is not."""
        if isinstance(value := self.value(parameters), str):
            raise InputError(f"{self.text!r}: this gives the text {value!r}, not true or false")
        return bool(value)

    def sought(self) -> Iterator[tuple[str, Value]]:
        """Yield each parameter and text that it tests for equality, to find misspelt ones by."""
        for node in _walk(self._tree):
            if node.action in ("==", "!=", "in") and node.operands[0].action == "name":
                (name,) = node.operands[0].operands
                other = node.operands[1]
                for each in other.operands if other.action == "c" else [other]:
                    if each.action == "value":
                        yield name, each.operands[0]


def renamed(text: str, names: Mapping[str, str]) -> str:
    """Return an expression's text with other names for some parameters."""

    def swap(token: re.Match[str]) -> str:
        name = token["name"]
        return token[0].replace(name, names[name]) if name in names else token[0]

    return _TOKEN.sub(swap, text)


def quoted(name: str) -> str:
    """Return a parameter's name as an expression must write it."""
    is_plain = (token := _TOKEN.fullmatch(name)) and token["name"] and name not in _CONSTANTS
    return name if is_plain else f"`{name}`"


def are_equal(one: Value | None, other: Value | None) -> bool:
    return bool(_ACTIONS["=="](one, other))


_BINDING = {
    **dict.fromkeys(("|", "||", "or"), (1, "|")),
    **dict.fromkeys(("&", "&&", "and"), (2, "&")),
    **{sign: (4, sign) for sign in ("==", "!=", "<", ">", "<=", ">=", "in", "not in")},
    **{"+": (5, "+"), "-": (5, "-"), "*": (6, "*"), "/": (6, "/"), "%": (6, "%%")},
    **{"%%": (7, "%%"), "%/%": (7, "%/%"), "%in%": (7, "in"), ":": (8, ":")},
    **dict.fromkeys(("^", "**"), (10, "^")),
}
"""How tightly each operator binds, and its action."""
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 9, 10


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self._tokens = [(m.lastgroup, m[m.lastindex or 0]) for m in _TOKEN.finditer(text)][::-1]
        self._depth = 0

    def whole(self) -> Node:
        tree = self._above(0)
        if self._tokens:
            raise self._surprise()
        return tree

    def _sign(self) -> str:
        kind, text = self._tokens[-1] if self._tokens else ("", "")
        return " ".join(text.split()) if kind == "sign" else ""

    def _takes(self, *signs: str) -> bool:
        return self._sign() in signs and bool(self._tokens.pop())

    def _surprise(self) -> InputError:
        if not self._tokens:
            return InputError("it ends too soon")
        text = self._tokens[-1][1]
        return InputError(
            f"{text} cannot stand there" + ("; write == to compare" if text == "=" else "")
        )

    def _above(self, floor: int) -> Node:
        """Parse all that binds more tightly than `floor`."""
        self._depth += 1
        if self._depth > DEEPEST:
            raise InputError("it is nested too deeply")
        tree = self._operand()
        last = 0
        while (binding := _BINDING.get(self._sign())) and binding[0] > floor:
            strength, action = binding
            self._tokens.pop()
            if strength == last == _COMPARISON:
                raise InputError("comparisons cannot be chained; join them with &")
            right = self._above(strength - (strength == _POWER))
            last = strength
            tree = _node(action.removeprefix("not "), tree, right)
            tree = _node("!", tree) if action == "not in" else tree
        self._depth -= 1
        return tree

    def _operand(self) -> Node:
        if self._takes("!", "not"):
            return _node("!", self._above(_NOT))
        if (sign := self._sign()) in ("+", "-") and self._takes(sign):
            return _node(sign, Node("value", (0,)), self._above(_SIGN))
        if self._takes("["):
            return _node("c", *self._listed("]"))
        if self._takes("("):
            inside = self._listed(")")
            return inside[0] if len(inside) == 1 else _node("c", *inside)
        if not self._tokens or self._tokens[-1][0] in ("sign", "other"):
            raise self._surprise()
        kind, text = self._tokens.pop()
        if kind == "number":
            digits = text.removesuffix("L")
            is_whole = digits.isdigit() and len(digits) < 19
            return Node("value", (int(digits) if is_whole else float(digits),))
        if kind == "text":
            return Node("value", (re.sub(r"\\(.)", r"\1", text[1:-1]),))
        if self._takes("("):
            if text not in _FUNCTIONS:
                raise unknown("function", text, _FUNCTIONS)
            return _node(text, *self._listed(")"))
        return Node("value", (_CONSTANTS[text],)) if text in _CONSTANTS else _name(text)

    def _listed(self, closing: str) -> list[Node]:
        nodes = []
        while not self._takes(closing):
            nodes.append(self._above(0))
            if not self._takes(",") and self._sign() != closing:
                raise self._surprise()
        return nodes


def _name(text: str) -> Node:
    return Node("name", (text.strip("`"),))


def _node(action: str, *operands: Node) -> Node:
    if (depth := 1 + max((each.depth for each in operands), default=0)) > DEEPEST:
        raise InputError("it is nested too deeply")
    return Node(action, operands, depth)


def _walk(node: Node) -> Iterator[Node]:
    yield node
    if node.action not in ("value", "name"):
        for operand in node.operands:
            yield from _walk(operand)


def _evaluate(node: Node, parameters: Parameters) -> Operand:
    if node.action == "value":
        return node.operands[0]
    if node.action == "name":
        return parameters.get(node.operands[0], BUILT_IN.get(node.operands[0]))
    return _ACTIONS[node.action](*[_evaluate(each, parameters) for each in node.operands])


def _single(value: Operand) -> Value | None:
    if isinstance(value, list):
        if len(value) != 1:
            raise TypeError("a list stands where one value should; test it with `in`")
        return value[0]
    return cast(Value | None, value)


def _flat(*values: Operand) -> list[Value | None]:
    lists = (value if isinstance(value, list) else [_single(value)] for value in values)
    return [each for listed in lists for each in listed]


def _as_text(value: Value) -> str:
    """Write a value as R does: to 15 digits, and with an exponent where that is shorter."""
    if isinstance(value, str | bool):
        return value if isinstance(value, str) else str(value).upper()
    rounded = float(f"{value:.15g}") + 0.0
    plain = np.format_float_positional(rounded, trim="-")
    return min(plain, np.format_float_scientific(rounded, trim="-"), key=len)


def _comparison(compare: Callable[..., bool]) -> Callable[..., bool | None]:
    def action(*sides: Operand) -> bool | None:
        if len(pair := [side for side in map(_single, sides) if side is not None]) < 2:
            return None
        if any(isinstance(side, str) for side in pair):  # in a dictionary's order
            return compare(*[(text.lower(), text.swapcase()) for text in map(_as_text, pair)])
        return compare(*pair)

    return action


def _arithmetic(
    function: Callable[..., Operand], takes_a_list: bool = False
) -> Callable[..., Operand]:
    def action(*operands: Operand) -> Operand:
        numbers = _flat(*operands) if takes_a_list else [*map(_single, operands)]
        for text in (each for each in numbers if isinstance(each, str)):
            raise TypeError(f"{text!r} is a text, and as.numeric() would make it a number")
        try:
            if None in numbers:
                return None
            value = function(numbers) if takes_a_list else function(*numbers)
            return None if value != value else value
        except (ArithmeticError, ValueError):
            return None

    return action


def _logic(decisive: bool) -> Callable[..., bool | None]:
    def action(*operands: Operand) -> bool | None:
        truths = [_arithmetic(bool)(each) for each in _flat(*operands)]
        return decisive if decisive in truths else None if None in truths else not decisive

    return action


def _divide(one: float, other: float) -> float:
    return one / other if other else one * math.inf


def _span(first: int, last: int) -> list[int]:
    if abs(last - first) > 100_000:
        raise TypeError("this list is too long")
    return list(range(int(min(first, last)), int(max(first, last)) + 1))


def _as_number(value: Operand) -> float | None:
    try:
        return None if (single := _single(value)) is None else float(single)
    except (TypeError, ValueError):
        return None


_FUNCTIONS: dict[str, Callable[..., Operand]] = {
    **{each.__name__: _arithmetic(each, takes_a_list=True) for each in (min, max, sum)},
    **{each.__name__: _arithmetic(each) for each in (abs, round, math.floor, math.ceil)},
    **{each.__name__: _arithmetic(each) for each in (math.trunc, math.sqrt, math.exp)},
    **{each.__name__: _arithmetic(each) for each in (math.log, math.log2, math.log10)},
    "ceiling": _arithmetic(math.ceil),
    **{f"p{each.__name__}": _arithmetic(each, takes_a_list=True) for each in (min, max)},
    "xor": _arithmetic(lambda one, other: bool(one) != bool(other)),
    "isTRUE": lambda value: value is True,
    "isFALSE": lambda value: value is False,
    "c": _flat,
    "all": _logic(False),
    "any": _logic(True),
    "ifelse": lambda test, yes, no: None if test is None else yes if test else no,
    "is.na": lambda value: value is None,
    "as.numeric": _as_number,
    "as.integer": lambda value: _arithmetic(math.trunc)(_as_number(value)),
}
_ACTIONS: dict[str, Callable[..., Operand]] = _FUNCTIONS | {
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    ">": _comparison(operator.gt),
    "<=": _comparison(operator.le),
    ">=": _comparison(operator.ge),
    "in": lambda one, listed: any(one is each or are_equal(one, each) for each in _flat(listed)),
    "&": _logic(False),
    "|": _logic(True),
    "!": _arithmetic(operator.not_),
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(_divide),
    "%%": _arithmetic(operator.mod),
    "%/%": _arithmetic(operator.floordiv),
    "^": _arithmetic(math.pow),
    ":": _arithmetic(_span),
}
