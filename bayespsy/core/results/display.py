"""How models, results and tables print, in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd


def number(value: float) -> str:
    """A number for display: four decimals, unless that would hide or swamp it."""
    if value != 0 and not 1e-3 <= abs(value) < 1e8 and value == value:
        return f"{value:.2e}"
    return f"{value:.4f}" if abs(value) < 1000 else f"{value:.2f}"


class Table(pd.DataFrame):
    """A DataFrame that prints the lines of ``attrs["notes"]`` under itself.

    Its values keep full precision, and a notebook shows its labels as typed.
    """

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        with _formatting():
            return "\n".join([super().__repr__(), *_wrap(self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str:
        with _formatting():
            body = super()._repr_html_() or ""
        return _as_typed(body + _paragraphs(self.attrs.get("notes", ())))


def table(data: Any, notes: Iterable[str] = (), **frame_arguments: Any) -> Table:
    """A `Table` with its own copy of ``data``."""
    result = Table(data, copy=True, **frame_arguments)
    result.attrs = {"notes": lines} if (lines := list(notes)) else {}
    return result


class Displayed:
    """Prints as a title, a few facts, perhaps a table, and notes."""

    def _title(self) -> str:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        return {}

    def _shown(self) -> pd.DataFrame | None:
        """The table to print. Its notes are not printed."""
        return None

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        facts, shown = self._facts(), self._shown()
        width = max(map(len, facts), default=0)
        lines = [self._title(), *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())]
        if shown is not None:
            with _formatting(compact=True):
                lines += ["", repr(pd.DataFrame(shown))]
        notes = _wrap(self._notes())
        return "\n".join([*lines, "", *notes] if notes else lines)

    def _repr_html_(self) -> str:
        facts = "".join(
            f'<div style="opacity:.7">{html.escape(name)}</div><div>{html.escape(fact)}</div>'
            for name, fact in self._facts().items()
        )
        grid = "display:grid;grid-template-columns:max-content auto;gap:0 1em;margin:.3em 0"
        shown = self._shown()
        with _formatting(compact=True):
            body = "" if shown is None else pd.DataFrame(shown)._repr_html_() or ""
        head = f'<strong>{html.escape(self._title())}</strong><div style="{grid}">{facts}</div>'
        return _as_typed(head + body + _paragraphs(self._notes()))


def _formatting(compact: bool = False) -> Any:
    options: dict[str, Any] = {"display.width": 120, "display.max_columns": 20}
    if pd.get_option("display.float_format") is None:
        options["display.float_format"] = number
    if compact:
        options |= {"display.max_rows": 45, "display.min_rows": 16}
    return pd.option_context(*(part for pair in options.items() for part in pair))


def _wrap(notes: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(note, 100, subsequent_indent="  ", break_on_hyphens=False) for note in notes
    ]


def _paragraphs(notes: Iterable[str]) -> str:
    return "".join(f'<p style="margin:.3em 0">{html.escape(note)}</p>' for note in notes)


def _as_typed(body: str) -> str:
    # These classes keep MathJax from typesetting a name such as $cost_1$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
