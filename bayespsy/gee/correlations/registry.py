"""The working correlations by name, and the way to one from the argument ``corr``."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose
from bayespsy.core.record import Array
from bayespsy.gee.correlations import ar1, exchangeable, patterned, subgroups
from bayespsy.gee.correlations.base import INDEPENDENCE, Correlation, Independence
from bayespsy.gee.correlations.nominal import LocalOddsRatios, NominalIndependence
from bayespsy.gee.correlations.odds_ratios import OddsRatios
from bayespsy.gee.correlations.pairwise import Pairwise
from bayespsy.gee.correlations.shared_odds import SharedOddsRatio
from bayespsy.gee.inputs.pairs import CorrelationDesign, PairDesign, read_pair_design
from bayespsy.gee.spec import Spec

CORRELATIONS: dict[str, type[Correlation]] = {
    "independence": Independence,
    "exchangeable": exchangeable.Exchangeable,
    "ar1": ar1.AR1,
    "toeplitz": patterned.Toeplitz,
    "unstructured": patterned.Unstructured,
    "nested": subgroups.Nested,
    "decay": subgroups.Decay,
}
#: The most rows in a cluster whose correlation has to be held as a matrix.
LARGEST_MATRIX = 1000
#: Past this many rows in a cluster, a series is quicker than an ordinal outcome's matrix.
_LARGEST_ORDINAL = 150
_NOMINAL = ("independence", "exchangeable")


def read_corr(corr: Any, spec: Spec, frame: pd.DataFrame) -> str | Array | PairDesign:
    """``corr`` as a name, a fixed matrix or a design."""
    if isinstance(corr, str) and corr.strip().startswith("~"):
        corr = CorrelationDesign(corr)
    if corr is None or isinstance(corr, str):
        corr = choose(corr and corr.replace("(1)", "1"), CORRELATIONS, "working correlation")
    kind = CORRELATIONS[corr] if isinstance(corr, str) else Pairwise
    _check_subgroups(kind, spec)
    if spec.nominal and not (isinstance(corr, str) and corr in _NOMINAL):
        raise ModelError('A multinomial outcome takes corr="independence" or "exchangeable".')
    rows = spec.panel.sizes.max() * spec.width
    in_categories = spec.outcome.levels and not (kind.independent or _as_series(kind, spec))
    if rows > LARGEST_MATRIX and (kind.holds_matrix or in_categories):
        others = ', "exchangeable", "nested", "decay" or "ar1"'
        if spec.outcome.levels:
            others = ' or "exchangeable"' if spec.cuts and not spec.dropout else ""
        raise ModelError(
            f"This working correlation is a matrix with {rows:,} rows for the largest cluster; the "
            f'limit is {LARGEST_MATRIX:,}. Use "independence"{others}.'
        )
    if isinstance(corr, CorrelationDesign):
        return read_pair_design(corr, spec.panel, frame)
    return corr if isinstance(corr, str) else patterned.read_fixed(corr, spec.panel)


def suited(spec: Spec) -> list[str]:
    """The names that suit a model's outcome, its times and its subgroups."""
    panel, starts = spec.panel, spec.panel.clusters.bounds[1:-1]
    timed = panel.time_name is not None and panel.clock is not None
    if spec.subgroups is not None:
        timed = timed and bool(np.delete(np.diff(panel.times), starts - 1).all())
    return [
        name
        for name, kind in CORRELATIONS.items()
        if (timed or not kind.follows_time)
        and (spec.subgroups is not None or not kind.needs_subgroups)
        and (kind.takes_ordinal or not spec.cuts)
        and (name in _NOMINAL or not spec.nominal)
    ]


def independence(spec: Spec) -> Correlation:
    return NominalIndependence("independence") if spec.nominal else INDEPENDENCE


def working_correlation(spec: Spec) -> Correlation:
    corr, panel = spec.corr, spec.panel
    if isinstance(corr, str):
        kind = CORRELATIONS[corr] if panel.paired else Independence
        if spec.nominal and kind.independent:
            return NominalIndependence(corr)
        if spec.nominal:
            return LocalOddsRatios(corr, spec.outcome.levels)
        built = kind.of(corr, panel, spec.subgroups)
    else:
        built = Pairwise(corr) if isinstance(corr, PairDesign) else patterned.Fixed(corr)
    if not spec.cuts or built.independent:
        return built
    return SharedOddsRatio(built) if _as_series(type(built), spec) else OddsRatios(built)


def _as_series(kind: type[Correlation], spec: Spec) -> bool:
    large = spec.panel.sizes.max() * spec.cuts > _LARGEST_ORDINAL
    return kind is exchangeable.Exchangeable and large and spec.dropout is None


def _check_subgroups(kind: type[Correlation], spec: Spec) -> None:
    if kind.needs_subgroups and spec.subgroups is None:
        raise ModelError(
            "This working correlation needs subgroups=: the column that divides a cluster, such "
            "as the period of a site or the visit of a patient."
        )
