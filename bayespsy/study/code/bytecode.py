"""What a function's compiled code does and refers to, wherever and however it was laid out.

The source will not serve: a notebook keeps none, and a file may have been edited since its import.
"""

import dis
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise, takewhile
from types import CodeType
from typing import Any

# These depend on line breaks, and on whether an import stood in the same cell as the function.
_IDLE = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
_GLOBAL = {"LOAD_GLOBAL", "LOAD_NAME"}
_ATTRIBUTE = {"LOAD_ATTR", "LOAD_METHOD"}
_ADDING = {"append", "extend", "add", "setdefault"}


def meaning(code: CodeType) -> list[Any]:
    """The arguments and the steps, without names of functions, docstrings or line numbers."""
    instructions = _instructions(code)
    steps: list[tuple[str, Any]] = []
    offsets: list[int] = []
    for instruction in instructions:
        own = _steps(instruction, code)
        steps += own
        offsets += [instruction.offset] * len(own)
    jumps = [bisect_left(offsets, step.argval) for step in instructions if _jumps(step)]
    handlers = [
        [bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target)]
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [arguments, steps, jumps, handlers]


def references(code: CodeType) -> Iterator[tuple[str, list[str]]]:
    """Each use of a global or an enclosed variable, with the attributes then taken from it."""
    for inner in _nested(code):
        steps = _instructions(inner)
        for place, step in enumerate(steps):
            enclosed = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            if enclosed or step.opname in _GLOBAL:
                chain = takewhile(lambda later: later.opname in _ATTRIBUTE, steps[place + 1 :])
                yield step.argval, [attribute.argval for attribute in chain]


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each module imported inside, with its leading dots, and the names taken from it."""
    for inner in _nested(code):
        steps = _instructions(inner)
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * level.argval + step.argval, names.argval or ()


def rebound(code: CodeType) -> set[str]:
    """The ``global`` and ``nonlocal`` variables that the code assigns to."""
    return {
        step.argval
        for inner in _nested(code)
        for step in _instructions(inner)
        if step.opname == "STORE_GLOBAL"
        or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
    }


def filled(code: CodeType) -> set[str]:
    """The variables that the code adds to, as in ``log.append(x)`` and ``cache[key] = x``."""
    names = {name for name, chain in references(code) if chain and chain[0] in _ADDING}
    for inner in _nested(code):
        steps = _instructions(inner)
        # An assignment's target begins where its variable does. A fixed key adds just one entry.
        targets = {
            _start(step)
            for key, step in pairwise(steps)
            if step.opname == "STORE_SUBSCR" and key.opname not in ("LOAD_CONST", "SWAP")
        }
        loads = [step for step in steps if step.opname in {*_GLOBAL, "LOAD_DEREF"}]
        names |= {step.argval for step in loads if _start(step) in targets - {None}}
    return names


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _IDLE]


def _steps(step: dis.Instruction, code: CodeType) -> list[tuple[str, Any]]:
    if step.opcode in dis.hasconst:
        constant = code.co_consts[step.arg or 0]
        if isinstance(constant, CodeType):
            return [(step.opname, meaning(constant))]
        if isinstance(constant, frozenset):
            return [(step.opname, sorted(map(repr, constant)))]
        return [(step.opname, repr(constant))]
    if step.opname.count("_FAST") == 2:  # Two steps on one line are fused.
        words = step.opname.split("_")
        halves = ["_".join(words[: len(words) // 2]), "_".join(words[len(words) // 2 :])]
        return list(zip(halves, step.argval, strict=True))
    if step.opname in _ATTRIBUTE:
        return [("LOAD_ATTR", step.argval)]
    return [(step.opname, None if _jumps(step) else step.argval)]


def _jumps(step: dis.Instruction) -> bool:
    return step.opcode in dis.hasjrel


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    where = step.positions
    return None if where is None or where.col_offset is None else (where.lineno, where.col_offset)
