"""Read SPSS and Stata files, with their value labels and their codes for missing values."""

import datetime
import pickle
import subprocess
import sys
from typing import Any

import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.files.request import MAX_CELLS, Request, library, refuse_large_table
from bayespsy.core.inputs.files.values import blank_codes, whole_as_integers
from bayespsy.core.inputs.options import listing

_PROGRAM = """
import io, pickle, sys
sys.path[:], name, raw, encoding, most = pickle.load(sys.stdin.buffer)
import pyreadstat
read = getattr(pyreadstat, name)
about = read(io.BytesIO(raw), encoding=encoding, metadataonly=True, user_missing=True)[1]
fits = (about.number_rows or 0) * about.number_columns <= most
frame = read(io.BytesIO(raw), encoding=encoding)[0] if fits else None
pickle.dump((about, frame), sys.stdout.buffer)
"""


def read_labelled(raw: bytes, request: Request, program: str) -> tuple[pd.DataFrame, list[str]]:
    """The frame of an ``"SPSS"`` or a ``"Stata"`` file, and notes."""
    library("pyreadstat", f"a file from {program}")
    about, frame = _in_new_process("read_sav" if program == "SPSS" else "read_dta", raw, request)
    refuse_large_table(about.number_rows or 0, about.number_columns)
    labelled, partly, notes = [], [], []
    if about.missing_ranges:
        notes.append(
            f"the file's codes for missing are applied in {listing(about.missing_ranges, 4)}"
        )
    for name in frame:
        column = blank_codes(_plain(frame[name]), request.missing_in(name))
        labels = about.variable_value_labels.get(name, {})
        if labels and request.dtype_of(name) is None and column.notna().any():
            if column.dropna().isin(list(labels)).all():
                declared = blank_codes(pd.Series(list(labels)), request.missing_in(name)).dropna()
                labels = {code: labels[code] for code in declared}
                column = _as_labels(column, labels, about.missing_ranges.get(name, []))
                labelled.append(name)
            else:
                partly.append(name)
        frame[name] = column
    if labelled:
        notes.append(
            f"value labels, in the order of their codes, are used in {listing(labelled, 4)}"
        )
    if partly:
        notes.append(f"some values have no label in {listing(partly, 4)}, so the codes are used")
    return frame, notes


def _in_new_process(reader: str, raw: bytes, request: Request) -> tuple[Any, pd.DataFrame]:
    """The file's description and its frame. A damaged file can crash pyreadstat's C code."""
    job = pickle.dumps((sys.path, reader, raw, request.encoding, MAX_CELLS))
    command = [sys.executable, "-P", "-c", _PROGRAM]
    done = subprocess.run(command, input=job, capture_output=True, timeout=60 + len(raw) / 1e5)
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise DataError(
            f"It seems to be damaged or cut short ({reason or 'its reader crashed'}). Export it "
            "again; or, if its text is not in the encoding that it states, give encoding=."
        )
    return pickle.loads(done.stdout)


def _plain(column: pd.Series) -> pd.Series:
    """Dates as pandas has them, empty text as missing, and whole numbers as integers."""
    present = column.dropna()
    if column.dtype.kind != "O" or present.empty:
        return whole_as_integers(column) if len(column) else column
    if isinstance(present.iloc[0], datetime.date):
        return pd.to_datetime(column)
    return column.mask(column == "").infer_objects()


def _as_labels(column: pd.Series, labels: dict[Any, str], missing: list[dict[str, Any]]) -> Any:
    """An ordered categorical. A label that no one chose keeps its place in the scale."""
    is_text = column.dtype.kind == "O"
    codes = sorted(
        code
        for code in labels
        if isinstance(code, str) == is_text and not any(x["lo"] <= code <= x["hi"] for x in missing)
    )
    names = [labels[code] for code in codes]
    # Two codes with one label stay two categories.
    distinct = [
        name if names.count(name) == 1 else f"{name} ({listing([code])})"
        for code, name in zip(codes, names, strict=True)
    ]
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), distinct, ordered=True)
