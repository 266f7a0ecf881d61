"""Find the rows of a table that hold no data: notes and totals below it, and repeated headers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.files.request import SAMPLE, Cells
from bayespsy.core.inputs.numerals import decimal_marks, is_absent, is_number, to_numbers
from bayespsy.core.inputs.options import count

_SUMMARY = re.compile(
    r"(grand |column )?(totals?|sums?|means?|averages?|summe|gesamt(summe|ergebnis)?|insgesamt"
    r"|mittelwert|moyenne|somme|totale|totaal|suma|итого|всего|合計|合计|总计|합계)"
    r"( général| general| ?\(.*\))? ?:?",
    re.IGNORECASE,
)
_REMARK = re.compile(r"[#*©]|```|(notes?|source|end of)\b|.*: |(\S+ ){4}|\(\d+ rows", re.IGNORECASE)


def data_rows(cells: Cells) -> tuple[pd.DataFrame, list[str]]:
    """The rows that hold data, and notes on the others."""
    frame, notes = cells.frame, []
    if len(frame) and (empty := frame.index[-1] - frame.index[0] + 1 - len(frame)):
        notes.append(f"left out as empty: {count(empty, 'row')}")
    while len(frame) > 1 and len(notes) < 30 and (kind := _kind_of_last(frame)):
        notes.append(f"{cells.place(frame.index[-1])} is left out as {kind}")
        frame = frame.iloc[:-1]
    for row in filter(frame.index.__contains__, cells.short):
        raise DataError(
            f"There are too few fields on {cells.place(row)}, so it is not known which values it "
            "lacks. Check that the file is whole, and give that line a separator for each column; "
            "if it is a remark, delete it."
        )
    if (repeated := _repeats_header(frame)).any():
        notes.append(f"left out for repeating the header: {count(repeated.sum(), 'row')}")
        frame = frame[~repeated]
    return frame, notes


def _kind_of_last(frame: pd.DataFrame) -> str | None:
    last = {j: x for j, x in enumerate(frame.iloc[-1].tolist()) if not pd.isna(x)}
    words = {j: x.strip() for j, x in last.items() if isinstance(x, str) and _is_word(x)}
    if words:
        j, word = next(iter(words.items()))
        above = frame.iloc[:-1, j]
        if _SUMMARY.fullmatch(word) and not (above == last[j]).any():
            return f"a row of totals ({word!r})"
        if len(last) == 1 and j == frame.iloc[:SAMPLE].notna().any().argmax():
            among_numbers = all(is_number(str(x)) for x in above.iloc[:20].dropna())
            # In a lone column, a word among numbers may be a mistyped value.
            is_remark = _REMARK.match(word) or (
                among_numbers and frame.shape[1] > 1 and " " in word
            )
            if is_remark and not (above == last[j]).any():
                return f"a note ({word[:40]!r})"
    numbers = [j for j, x in last.items() if is_number(str(x))]
    if len(frame) > 5 and len(words) <= 1 and _are_sums(frame, numbers):
        return "a row of totals"
    return None


def _is_word(text: str) -> bool:
    return not is_absent(text) and not is_number(text)


def _are_sums(frame: pd.DataFrame, columns: list[int]) -> bool:
    """Whether each of these ends in its sum, and one of the sums cannot be a mere value."""
    evident = False
    for j in columns:
        values = _numbers(frame.iloc[:, j])
        above, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if not np.isclose(above.sum(), last, rtol=1e-4, atol=1e-9):
            return False
        evident |= bool(np.count_nonzero(above) > 3 and abs(last) > 2 * np.abs(above).max())
    return evident


def _numbers(column: pd.Series) -> Any:
    if column.dtype.kind != "O":
        return column.to_numpy(dtype=float)
    cells = column.to_numpy(dtype=object, na_value="", copy=True)
    marks = decimal_marks(cell for cell in cells[:SAMPLE] if isinstance(cell, str))
    return to_numbers(cells, "," if marks == {","} else ".").values


def _repeats_header(frame: pd.DataFrame) -> Any:
    """Rows equal to the header, as where two files were joined. Values such as A, B, C are not."""
    named = [(name, column) for name, column in frame.items() if name != ""]
    if not named or any(column.dtype.kind != "O" for _, column in named):
        return np.zeros(len(frame), bool)
    same = np.array([(column == name).to_numpy(dtype=bool) for name, column in named])
    repeated = same.all(axis=0)
    return repeated & (same.sum(axis=1).min() == repeated.sum())
