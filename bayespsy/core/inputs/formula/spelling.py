"""Rewrite what R's users type as the Python that formulaic runs."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from functools import reduce
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.formula.functions import FUNCTIONS, PREFIX

#: A letter that stands for a backtick within a name, which formulaic has no way to quote.
TICK = "\N{MODIFIER LETTER GRAVE ACCENT}"

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_DOTTED = r"(?<![\w.)\]])[^\W\d][\w.]*"
#: R binds these more tightly than ``*``, where Python has no operator. Each is written ``@name@``.
_RANGE, _IN, _MODULO, _QUOTIENT = "_range_", "_in_", "_modulo_", "_quotient_"
_OPERATORS = {"%in%": f"@{_IN}@", "%%": f"@{_MODULO}@", "%/%": f"@{_QUOTIENT}@"}
_OPERATORS |= {"^": "**", "!": " not "}
_OPERATORS |= {"&&": " and ", "&": " and ", "||": " or ", "|": " or "}
_TOKEN = re.compile(rf"{_QUOTED}|!=|{'|'.join(map(re.escape, _OPERATORS))}|{_DOTTED}")


def quoted(name: str) -> str:
    """A column's name as a formula has it."""
    return name if name.isidentifier() else "`" + name.replace("`", "\\`") + "`"


def without_ticks(formula: str, names: Iterable[str]) -> str:
    """The formula with `TICK` for each backtick that is part of a name, escaped or not."""
    for name in sorted((name for name in names if "`" in name), key=len, reverse=True):
        for mark in "`'\"":
            formula = formula.replace(mark + name + mark, mark + name.replace("`", TICK) + mark)
    return formula.replace("\\`", TICK)


def expand_dot(formula: str, names: Iterable[object]) -> str:
    """The terms, with R's ``.`` written out as the sum of these columns."""
    columns = " + ".join(quoted(str(name)) for name in names) or "1"
    hidden = formula.replace("\\`", "__")
    for start, end in calls(hidden):
        hidden = hidden[:start] + "_" * (end - start) + hidden[end:]
    for match in reversed(list(re.finditer(rf"{_QUOTED}|(?<![\w.])\.(?![\w.])", hidden))):
        if match[0] == ".":
            formula = f"{formula[: match.start()]}({columns}){formula[match.end() :]}"
    return formula


def split_offset(formula: str) -> tuple[str, str | None]:
    """The terms without any ``offset(...)``, and the sum of those as an expression."""
    offsets: list[str] = []
    for start, end in reversed(list(calls(formula))):
        if not re.match(r"offset\s*\(", formula[start:end]):
            continue
        before, after = formula[:start].rstrip(), formula[end:].lstrip()
        bare = re.sub(_QUOTED, "", before)
        nested = bare.count("(") > bare.count(")")
        if nested or before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
            raise ModelError(f"In {formula!r}, an offset() must be added as a term of its own.")
        offsets.insert(0, formula[start:end].partition("(")[2][:-1].strip())
        formula = f"{before[:-1].rstrip() or '1'} {after}".rstrip()
    if len(offsets) > 1:
        return formula, " + ".join(f"({offset})" for offset in offsets)
    return formula, offsets[0] if offsets else None


def calls(formula: str) -> Iterator[tuple[int, int]]:
    """Where each outermost call or ``{...}`` starts and ends. These are code; the rest is not."""
    depth = start = 0
    for token in re.finditer(rf"{_QUOTED}|(?:splines::)?[^\W\d][\w.]*\s*\(|[(){{}}]", formula):
        text = token[0]
        if text[0] in "`'\"" or (depth == 0 and text in "()}"):
            continue
        start = token.start() if depth == 0 else start
        depth += -1 if text in ")}" else 1
        if depth == 0:
            yield start, token.end()


def as_python(code: str, names: Collection[str]) -> str:
    """One call in Python, with R's meaning. What is no code in either is left as it is."""
    if code.startswith("{"):
        return "{" + as_python(code[1:-1].strip(), names) + "}"
    columns: list[str] = []

    def stand_in(name: str) -> str:
        columns.append(name)
        return f"_column{len(columns) - 1}_"

    def rewrite(token: re.Match[str]) -> str:
        text, rest = token[0], token.string[token.end() :].lstrip()
        if text[0] == "`":
            return stand_in(text[1:-1])
        if text[0] in "'\"" or text == "!=" or text in _OPERATORS:
            return _OPERATORS.get(text, text)
        if rest.startswith("(") and text.replace(".", "_") in FUNCTIONS:
            return PREFIX + text.replace(".", "_")
        if re.match("=(?!=)", rest):
            return {"from": "start"}.get(text, text.replace(".", "_"))
        name = _column_at_start(text, names, called=rest.startswith("("))
        return stand_in(name) + text[len(name) :] if "." in name else text

    text = _TOKEN.sub(rewrite, code.replace("splines::", ""))
    for attempt in (text, re.sub(f"({_QUOTED})|:", lambda m: m[1] or f"@{_RANGE}@", text)):
        try:
            tree = _AsInR().visit(_Regrouped().visit(ast.parse(attempt.strip(), mode="eval")))
        except SyntaxError:
            continue
        return re.sub(r"_column(\d+)_", lambda m: f"`{columns[int(m[1])]}`", ast.unparse(tree))
    return code


def _column_at_start(text: str, names: Collection[str], called: bool) -> str:
    """The part of ``a.b.c`` that names a column or a module. The rest are its attributes."""
    parts = text.split(".")
    for size in range(len(parts) - called, 0, -1):
        if (name := ".".join(parts[:size])) in names:
            return name
    return parts[0] if called or parts[0] in ("np", "contr") else text


class _Regrouped(ast.NodeTransformer):
    """In a run of products, ``:`` is taken first, and then ``%in%``, ``%%`` and ``%/%``."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not _is_product(node):
            return self.generic_visit(node)
        run = self._run(node)
        for names in ({_RANGE}, {_IN, _MODULO, _QUOTIENT}):
            while found := [i for i, x in enumerate(run) if getattr(x, "id", None) in names]:
                left, _, name, _, right = run[found[0] - 2 : found[0] + 3]
                run[found[0] - 2 : found[0] + 3] = [_applied(name.id, left, right)]
        while len(run) > 1:
            run[:3] = [ast.BinOp(*run[:3])]
        return run[0]

    def _run(self, node: Any) -> list[Any]:
        """Operands and operators by turns. An operand in brackets starts later than its run."""
        goes_on = _is_product(node.left) and node.left.col_offset == node.col_offset
        before = self._run(node.left) if goes_on else [self.visit(node.left)]
        return [*before, node.op, self.visit(node.right)]


def _is_product(node: ast.expr) -> bool:
    products = ast.Mult | ast.Div | ast.FloorDiv | ast.Mod | ast.MatMult
    return isinstance(node, ast.BinOp) and isinstance(node.op, products)


def _applied(name: str, left: ast.expr, right: ast.expr) -> ast.expr:
    if name in (_RANGE, _IN):
        return _call(PREFIX + ("seq" if name == _RANGE else "among"), left, right)
    return ast.BinOp(left, ast.Mod() if name == _MODULO else ast.FloorDiv(), right)


class _AsInR(ast.NodeTransformer):
    """Logic works row by row, and truth values count as 0 and 1 in arithmetic."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        function = "np.logical_and" if isinstance(node.op, ast.And) else "np.logical_or"
        return reduce(lambda a, b: _call(function, a, b), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return _call("np.logical_not", operand)
        return ast.UnaryOp(
            node.op, operand if isinstance(node.op, ast.Invert) else _number(operand)
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = _number(self.visit(node.left)), _number(self.visit(node.right))
        if isinstance(node.op, ast.Pow) and isinstance(right, ast.UnaryOp):
            # NumPy refuses an integer to a negative power.
            return _call("np.float_power", left, right)
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) > 1:
            return node
        if isinstance(node.ops[0], ast.In):
            return _call(f"{PREFIX}among", node.left, node.comparators[0])
        if isinstance(node.ops[0], ast.Eq | ast.NotEq):
            equal = _call(f"{PREFIX}equal", node.left, node.comparators[0])
            return equal if isinstance(node.ops[0], ast.Eq) else _call("np.logical_not", equal)
        return node


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _number(node: ast.expr) -> ast.expr:
    is_number = isinstance(node, ast.Name | ast.Constant | ast.BinOp | ast.List)
    return node if is_number else _call(f"{PREFIX}number", node)
