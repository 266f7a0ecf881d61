"""The ways in which a user gives a group, and the reading of each into a source."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.frames import as_frame, clean_name, is_unnamed
from bayespsy.core.inputs.notes import taking_notes, understood
from bayespsy.core.inputs.options import choose, listing, real_number
from bayespsy.core.inputs.responses import MAX_CATEGORIES, MAX_ITEMS
from bayespsy.core.model import Model
from bayespsy.core.record import Record, fill, replace, saved
from bayespsy.core.results.display import Displayed
from bayespsy.core.storage.files import Saved
from bayespsy.equating.designs import USE_TOTALS, Design
from bayespsy.equating.sources.estimated import Fitted, Sampled
from bayespsy.equating.sources.source import Source, Sources
from bayespsy.equating.sources.supplied import GROUP, Banked, Frequencies, read_covariance
from bayespsy.irt.calibration import read_items
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.model import IRT
from bayespsy.irt.results.fit import IRTFit
from bayespsy.irt.results.posterior import IRTPosterior
from bayespsy.loglinear.results.fit import LogLinearFit, LogLinearPosterior, label_scores
from bayespsy.loglinear.scores import read_scores

MAX_OCCUPIED = 6000


class ScoreFrequencies(Displayed, Saved, tag="score-frequencies"):
    """Observed total scores, to be equated without presmoothing.

    Parameters
    ----------
    scores, max_score, weights
        As in `LogLinear`: one column of totals or two, the highest possible scores, and how many
        persons each row stands for.

    Examples
    --------
    >>> table = pd.DataFrame({"score": [0, 1, 2], "count": [10, 30, 10]})
    >>> bp.ScoreFrequencies(table, max_score=2, weights="count").probabilities.tolist()
    [0.2, 0.6, 0.2]
    """

    inner: Frequencies = saved("source")

    @taking_notes
    def __init__(self, scores: Any, *, max_score: Any, weights: Any = None) -> None:
        read = read_scores(scores, max_score, weights)
        if len(read.occupied) > MAX_OCCUPIED:
            raise ModelError(
                f"There are {len(read.occupied):,} distinct pairs of scores, and the limit without "
                f"smoothing is {MAX_OCCUPIED:,}. Use bp.LogLinear."
            )
        fill(self, inner=Frequencies(read, understood()))

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """The share of persons with each score; for two scores, the first by the second."""
        return label_scores(self.inner.values(self.inner.estimate), self.inner.totals)

    def _title(self) -> str:
        return self.inner.title

    def _notes(self) -> list[str]:
        return self.inner.remarks()

    def _facts(self) -> dict[str, str]:
        return self.inner.totals.facts()


class ItemParameters(Displayed, Saved, tag="item-parameters"):
    """Item parameters from another program, or from an earlier calibration.

    Parameters
    ----------
    table
        Indexed by item, with the columns ``a``, ``b`` and perhaps ``c``; for ratings ``a``,
        ``b1``, ``b2``, .... A fit's ``items`` is such a table.
    cov
        Their covariance, ordered all a, all b (item by item), all c, with c a probability. A
        fit's ``cov()`` is matched by its labels instead. A parameter whose row is missing is
        held fixed. Without a covariance the SEE is missing.
    n
        The number of persons in the calibration.
    model
        ``"grm"`` or ``"gpcm"``, for ratings.
    D
        The constant in logistic(D a (θ - b)). Give 1.7 for parameters on that scale.
    ability_mean, ability_sd
        The group's normal distribution of ability: by default 0 and 1, or that of the fit whose
        ``items`` these are. Rasch and anchored calibrations have others.

    Examples
    --------
    >>> table = pd.DataFrame({"a": [0.6, 1.0], "b": [-1.0, 0.5]}, index=["q1", "q2"])
    >>> bp.ItemParameters(table, n=800, D=1.7).items["a"].tolist()
    [1.02, 1.7]
    """

    inner: Banked = saved("source")

    def __init__(
        self,
        table: Any,
        cov: Any = None,
        n: float | None = None,
        *,
        model: str | None = None,
        D: float = 1.0,
        ability_mean: float | None = None,
        ability_sd: float | None = None,
    ) -> None:
        frame, constant = _read_table(table), real_number(D, "D", 0)
        items = read_items(frame, model)
        stated = ability_mean is not None and ability_sd is not None
        known = (None, None) if stated else items.attached_group(table)
        pairs = zip((ability_mean, ability_sd), known, strict=True)
        mean, sd = (own if given is None else given for given, own in pairs)
        items = replace(
            items,
            kind="2pl" if model is None and "c" not in frame else items.kind,
            a=items.a * constant,
            mean=np.array(0.0 if mean is None else real_number(mean, "ability_mean")),
            sd=np.array(1.0 if sd is None else real_number(sd, "ability_sd", 0)),
        )
        if cov is not None:
            unstated = [key for key, x in zip(GROUP, (mean, sd), strict=True) if x is None]
            cov = read_covariance(cov, items, "c" in frame, unstated, constant)
        fill(self, inner=Banked(items, cov, None if n is None else real_number(n, "n", 1)))

    @property
    def items(self) -> pd.DataFrame:
        """Item by parameter, on the scale without the constant D."""
        return self.inner.table()

    @property
    def n(self) -> float | None:
        """The number of persons in the calibration, if it was given."""
        return self.inner.persons

    def _title(self) -> str:
        return self.inner.title

    def _notes(self) -> list[str]:
        return self.inner.remarks()

    def _facts(self) -> dict[str, str]:
        return {
            "persons": "unknown" if self.n is None else f"{self.n:,.10g}",
            "ability": f"normal, mean {self.inner.items.mean:.4g}, sd {self.inner.items.sd:.4g}",
            "covariance": "none" if self.inner.covariance is None else "given",
        }

    def _shown(self) -> pd.DataFrame:
        return self.items


def read_sources(p: Any, q: Any, design: type[Design], model: Any) -> Sources:
    """One source for each group. Responses are calibrated with ``model``."""
    if design.groups == 1 and q is not None:
        raise ModelError('design="sg" has one group: pass p alone, with the scores on X and on Y.')
    if design.groups == 2 and q is None:
        raise ModelError("This design has two groups: pass q as well as p.")
    given = {"p": p} if q is None else {"p": p, "q": q}
    if not all(isinstance(x, Record) for x in given.values()):
        design.refuse_unless_items_serve()
    model = choose(model, ITEM_MODELS, "model")
    sources = tuple(_read_source(x, name, model) for name, x in given.items())
    if len({isinstance(source, Sampled) for source in sources}) > 1:
        raise ModelError(
            "One source is a posterior and the other is not. Sample both, or fit both."
        )
    if len({source.totals is None for source in sources}) > 1:
        raise ModelError(
            "One source has items and the other total scores. Use IRT for both groups, or total "
            "scores for both."
        )
    for name, source in zip(given, sources, strict=True):
        if source.persons is not None and source.persons < 2:
            raise DataError(
                f"The weights of {name} sum to {source.persons:.3g}. Weights count persons: scale "
                "them so that they sum to the sample size."
            )
    return sources


def _read_source(given: Any, name: str, model: str) -> Source:
    if isinstance(given, ItemParameters | ScoreFrequencies):
        return given.inner
    if isinstance(given, IRTFit | LogLinearFit):
        return Fitted(given)
    if isinstance(given, IRTPosterior | LogLinearPosterior):
        return Sampled(given)
    if isinstance(given, Record):
        verb = " Call its fit() or sample() first." if isinstance(given, Model) else ""
        raise ModelError(
            f"{name} is a {type(given).__name__}, not an IRT or LogLinear fit or posterior, "
            f"ItemParameters, ScoreFrequencies or a table of responses.{verb}"
        )
    frame = as_frame(given, name, prefix="item")
    if {"a", "b"} <= set(frame) <= {"item", "a", "b", "c"} and frame["b"].nunique() > 2:
        raise DataError(f"{name} seems to hold item parameters. Pass bp.ItemParameters({name}).")
    try:
        return Fitted(IRT(frame, model).fit())
    except (DataError, ModelError) as error:
        hint = f" {USE_TOTALS}" if frame.shape[1] <= 3 else ""
        raise type(error)(f"In the responses of {name}: {error}{hint}") from None


def _read_table(given: Any) -> pd.DataFrame:
    """The table with its columns in lower case, and the items' names in its index."""
    frame = as_frame(given, "the table of item parameters")
    first = frame.columns[0]
    if str(first).lower() == "item" or is_unnamed(first):
        frame = frame.set_index(first)
    frame = frame.dropna(how="all").rename(columns=lambda name: str(name).lower(), index=clean_name)
    if len(frame) > MAX_ITEMS or frame.shape[1] > MAX_CATEGORIES + 1:
        raise ModelError(f"The limits are {MAX_ITEMS:,} items and {MAX_CATEGORIES} categories.")
    if (repeated := frame.index.map(str).duplicated()).any():
        raise DataError(f"Items appear twice in the table: {listing(frame.index[repeated])}.")
    return frame
