"""What a function's code does and names, whatever its comments and layout."""

import dis
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType
from typing import NamedTuple

_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_PADDING = ("NOP", "EXTENDED_ARG")
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_RECORDING = ("append", "extend")


class CodeSummary(NamedTuple):
    steps: list[object]
    constants: list[object]
    inputs: set[str]
    """The outer variables that it reads, other than lists that it only adds to."""
    assigned: set[str]
    """The global variables that the function sets."""
    names: set[str]
    """All the names that it uses, attributes included."""
    imports: set[tuple[int, str]]
    """The modules that it imports, each with its number of leading dots."""


def summarise(code: CodeType) -> CodeSummary:
    summary = CodeSummary([], [], set(), set(), set(), set())
    for part in _nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname not in _PADDING]
        for k in reversed(range(1, len(steps))):
            if steps[k].argval == "__firstlineno__":  # where a class notes its line
                del steps[k - 1]
        offsets = [step.offset for step in steps]
        summary.steps.append(part.co_varnames[: part.co_argcount + part.co_kwonlyargcount])
        summary.names.update(part.co_names)
        for k, (step, following) in enumerate(pairwise([*steps, steps[-1]])):
            argument = bisect_left(offsets, step.argval) if step.opcode in _JUMPS else step.argval
            if step.opcode in dis.hasconst and step.arg is not None:
                is_code = isinstance(constant := part.co_consts[step.arg], CodeType)
                summary.constants.append(None if is_code else constant)
                argument = None
            summary.steps.append((step.opname, repr(argument)))
            if step.opname in _LOADS and following.argval not in _RECORDING:
                summary.inputs.add(step.argval)
            elif step.opname == "STORE_GLOBAL":
                summary.assigned.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                dots = steps[k - 2].argval
                taken = steps[k - 1].argval or ()
                modules = (step.argval, *(f"{step.argval}.{name}".lstrip(".") for name in taken))
                summary.imports.update((dots, module) for module in modules)
        handlers = dis.Bytecode(part).exception_entries  # type: ignore[attr-defined]
        summary.steps.extend([bisect_left(offsets, place) for place in h[:3]] for h in handlers)
    return summary


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
