"""Read total scores, from a row for each person or from a frequency table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_categories, as_numbers, holds_numbers
from bayespsy.core.inputs.frames import align, as_frame, is_unnamed
from bayespsy.core.inputs.notes import note
from bayespsy.core.inputs.options import count, listing, quote, real_number
from bayespsy.core.inputs.responses.weights import read_weighting
from bayespsy.core.record import Array
from bayespsy.loglinear.scale import ScoreScale
from bayespsy.loglinear.scores import MAX_SCORE, Scores, as_tuple

MAX_CELLS = 1_000_000
MAX_STRATA = 200
_ID = re.compile(r"id\b|person|student|candidate|examinee|subject|case|row", re.IGNORECASE)
_HINT = "If a column holds frequencies, name it in weights=."


def read_scores(
    data: Any,
    max_score: Any,
    weights: Any = None,
    sampling_weights: Any = None,
    *,
    min_score: Any = 0,
    step: Any = 1,
    covariates: Any = None,
) -> Scores:
    """Check one or two columns of totals, with a weight or a frequency for each row."""
    if weights is None and sampling_weights is None and _is_tally(data, min_score, max_score):
        note("The index is read as the scores, and the values as their frequencies.")
        data, weights = _from_tally(data)
    frame = as_frame(data, "scores", prefix="score")
    weighting = read_weighting(weights, sampling_weights)
    totals = weighting.other_columns(frame)
    scales, shape = _read_scales(totals, min_score, max_score, step)
    columns = zip(totals.items(), scales, shape, strict=True)
    values = np.array([scale.read(column, size) for (_, column), scale, size in columns])
    scored = ~np.isnan(values).all(axis=0)
    factors = None if covariates is None else _read_covariates(covariates, totals, data)
    used = ~np.isnan(values).any(axis=0) & (
        factors is None or factors.notna().all(axis=1).to_numpy()
    )
    if not used.any():
        raise DataError("No row of scores is complete. Check the file and any filter on it.")
    if (partial := scored & ~used).any():
        what = "One of the two scores" if factors is None else "A covariate"
        first = quote(frame.index[int(partial.argmax())])
        rows = f"{count(int(partial.sum()), 'row')} (first: row {first})"
        warn(DataWarning(f"{what} is missing in {rows}. Such rows are left out."))
    places = pd.DataFrame(values.T) if factors is None else factors.assign(**{"": values[0]})
    person_weights = weighting.read(frame, used, tabulated=not places[used].duplicated().any())
    strata = None
    if factors is not None:
        stratum, strata = _stratify(factors, person_weights > 0)
        values, shape = np.vstack([values, stratum]), (*shape, len(strata))
    if np.prod(shape) > MAX_CELLS:
        raise ModelError(
            f"The table of scores has {np.prod(shape):,} cells, and the limit is {MAX_CELLS:,}. "
            "Check max_score and step, or group the scores."
        )
    cells = np.where(
        used, np.ravel_multi_index(tuple(np.nan_to_num(values).astype(int)), shape), -1
    )
    table = tuple(map(str, totals)), shape, cells, person_weights, frame.index
    scores = Scores(*table, weighting.sampled, scales, strata)
    _check_margins(scores)
    return scores


def _is_tally(data: Any, min_score: Any, max_score: Any) -> bool:
    """Whether this came from ``value_counts``, which has the scores in its index.

    A column of scores may be called "count" too. Its index is then a plain one, or too long.
    """
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series) or not data.index.is_unique:
        return False
    counted = data.name in ("count", "proportion")
    if isinstance(data.index, pd.MultiIndex):
        return counted and all(holds_numbers(x) for _, x in data.index.to_frame().items())
    if not holds_numbers(data.index.to_series()):
        return False
    low = real_number(as_tuple(min_score)[0], "min_score")
    top = real_number(as_tuple(max_score)[0], "max_score")
    if data.index.name is None and data.index.equals(pd.RangeIndex(len(data))):
        return counted and (low, top) == (0, len(data) - 1)
    scores = as_numbers(data.index.to_series())
    outside = int(np.sum((scores < low) | (scores > top)))
    if counted:
        # A code such as 99 may be among a tally's scores. It is then refused by name.
        return outside <= 2 or data.is_monotonic_decreasing
    if not outside and data.index.name is not None and not _ID.search(str(data.index.name)):
        warn(
            DataWarning(
                f"Each value is read as one person's score, but the index {quote(data.index.name)} "
                "could hold the scores. If the values are frequencies, name the Series "
                '"count"; if they are scores, drop the index with reset_index(drop=True).'
            )
        )
    return False


def _from_tally(data: Any) -> tuple[pd.DataFrame, Array]:
    counts = data.iloc[:, 0] if isinstance(data, pd.DataFrame) else data
    if counts.name == "proportion":
        raise DataError(
            "These are the proportions of the scores, which do not say how many persons there "
            "were. Pass value_counts() without normalize=True, or each person's score."
        )
    names = [f"score{j}" if x is None else x for j, x in enumerate(counts.index.names, 1)]
    return counts.index.to_frame(
        index=False, name=names if names[1:] else names[0]
    ), counts.to_numpy()


def _read_scales(
    totals: pd.DataFrame, min_score: Any, max_score: Any, step: Any
) -> tuple[tuple[ScoreScale, ...], tuple[int, ...]]:
    for name in filter(is_unnamed, totals):
        raise DataError(
            f"Column {quote(name)} is a saved row index, not a score. Drop it, or read the file "
            "with index_col=0."
        )
    columns = totals.shape[1]
    if columns not in (1, 2):
        raise DataError(
            f"scores must be one column of totals or two, not {columns} "
            f"({listing(totals)}). Select the columns, or sum the items first. {_HINT}"
        )
    lows, steps = (x * columns if len(x) == 1 else x for x in map(as_tuple, (min_score, step)))
    for what, given in (("max_score", as_tuple(max_score)), ("min_score", lows), ("step", steps)):
        if len(given) != columns:
            raise ModelError(
                f"{what} needs one number for each column of scores ({listing(totals)}), not "
                f"{listing(given)}. {_HINT}"
            )
    pairs = zip(lows, steps, strict=True)
    scales = tuple(
        ScoreScale(real_number(x, "min_score"), real_number(d, "step", 0)) for x, d in pairs
    )
    return scales, tuple(map(_read_size, scales, as_tuple(max_score)))


def _read_size(scale: ScoreScale, max_score: Any) -> int:
    steps = scale.position(real_number(max_score, "max_score"))
    if not 1 <= round(steps) <= MAX_SCORE or abs(steps - round(steps)) > 1e-6:
        raise ModelError(
            f"max_score must be a whole number of steps above min_score, from 1 to {MAX_SCORE:,}; "
            f"but it is {quote(max_score)}, with min_score={scale.low:g} and step={scale.step:g}."
        )
    return round(steps) + 1


def _read_covariates(given: Any, totals: pd.DataFrame, data: Any) -> pd.DataFrame:
    """For each row of scores: numbers as floats, and other levels as text."""
    if totals.shape[1] > 1:
        raise ModelError(
            f"With covariates, scores is the form's total alone, not {listing(totals)}. To "
            f"stratify on an anchor too, make it a column of covariates. {_HINT}"
        )
    names = as_tuple(given) if isinstance(given, str | list | tuple) else ()
    if 0 < len(names) < len(totals) and all(isinstance(name, str) for name in names):
        raise ModelError(f"covariates is a frame, such as data[{list(names)}].")
    frame = as_frame(given, "covariates", prefix="covariate")
    if all(isinstance(x, pd.DataFrame | pd.Series) for x in (given, data)):
        frame = align(frame, totals.index, "covariates")
    if len(frame) != len(totals):
        raise DataError(
            f"covariates has {count(len(frame), 'row')} and scores has {len(totals):,}. Give both "
            "the same rows."
        )
    return pd.DataFrame({str(name): _read_covariate(column) for name, column in frame.items()})


def _read_covariate(column: pd.Series) -> Array:
    if holds_numbers(column) and not isinstance(column.dtype, pd.CategoricalDtype):
        return as_numbers(column, "Covariate")
    levels = as_categories(column)
    texts = [
        x if isinstance(x, str) else quote(x) if np.isscalar(x) else str(x)
        for x in levels.categories
    ]
    return np.array([*texts, None], object)[levels.codes]


def _stratify(factors: pd.DataFrame, counted: Array) -> tuple[Array, pd.DataFrame]:
    """Each row's stratum, and the combinations of the covariates that anyone has, in order."""
    grouped = factors[counted].groupby(list(factors))
    if grouped.ngroups > MAX_STRATA or grouped.ngroups < 2:
        most = factors.nunique().idxmax()
        raise DataError(
            f"The covariates have {count(grouped.ngroups, 'combination')}, and need 2 to "
            f"{MAX_STRATA}; {most!r} has {count(factors[most].nunique(), 'value')}. Group a "
            "continuous covariate with pd.cut, at the same points in both groups."
        )
    stratum = np.zeros(len(factors))
    stratum[counted] = grouped.ngroup()
    return stratum, grouped.size().index.to_frame(index=False)


def _check_margins(scores: Scores) -> None:
    for name, axis, margin in zip(scores.names, scores.axes, scores.margins, strict=False):
        if len(seen := np.flatnonzero(margin)) < 2:
            raise DataError(
                f"Everyone has the score {quote(axis[seen[0]])} on {name!r}. The scores must vary."
            )
        stride = np.gcd.reduce(np.diff(seen))
        # By chance, n persons keep to every k-th score about once in k^(n - 1) samples.
        if stride > 1 and len(seen) > 2 and (margin.sum() - 1) * np.log10(stride) > 6:
            step = quote(stride * (axis[1] - axis[0]))
            warn(
                DataWarning(
                    f"All scores on {name!r} lie in steps of {step}, but the scale has "
                    f"step={quote(axis[1] - axis[0])}. If the test can give no scores between "
                    f"them, say step={step}: otherwise the equated scores and errors are wrong."
                )
            )
