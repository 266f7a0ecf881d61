"""The working correlations by name, and the way to one from the argument ``corr``."""

from typing import Any

import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose
from bayespsy.core.record import Array
from bayespsy.gee.correlations import ar1, exchangeable, patterned
from bayespsy.gee.correlations.base import Correlation, Independence
from bayespsy.gee.correlations.odds_ratios import OddsRatios
from bayespsy.gee.correlations.pairwise import Pairwise
from bayespsy.gee.inputs.pairs import CorrelationDesign, PairDesign, read_pair_design
from bayespsy.gee.spec import Spec

CORRELATIONS: dict[str, type[Correlation]] = {
    "independence": Independence,
    "exchangeable": exchangeable.Exchangeable,
    "ar1": ar1.AR1,
    "toeplitz": patterned.Toeplitz,
    "unstructured": patterned.Unstructured,
}
#: The most rows in a cluster whose correlation has to be held as a matrix.
LARGEST_MATRIX = 1000


def read_corr(corr: Any, spec: Spec, frame: pd.DataFrame) -> str | Array | PairDesign:
    """``corr`` as a name, a fixed matrix or a design."""
    if isinstance(corr, str) and corr.strip().startswith("~"):
        corr = CorrelationDesign(corr)
    if corr is None or isinstance(corr, str):
        corr = choose(corr and corr.replace("(1)", "1"), CORRELATIONS, "working correlation")
    kind = CORRELATIONS[corr] if isinstance(corr, str) else Pairwise
    rows = spec.panel.sizes.max() * max(spec.cuts, 1)
    if rows > LARGEST_MATRIX and (kind.holds_matrix or (spec.cuts and not kind.independent)):
        others = "" if spec.cuts else ', "exchangeable" or "ar1"'
        raise ModelError(
            f"This working correlation is a matrix with {rows:,} rows for the largest cluster; the "
            f'limit is {LARGEST_MATRIX:,}. Use "independence"{others}.'
        )
    if isinstance(corr, CorrelationDesign):
        return read_pair_design(corr, spec.panel, frame)
    return corr if isinstance(corr, str) else patterned.read_fixed(corr, spec.panel)


def working_correlation(spec: Spec) -> Correlation:
    corr, panel = spec.corr, spec.panel
    if isinstance(corr, str):
        built = (CORRELATIONS[corr] if panel.paired else Independence)(corr, panel)
    else:
        built = Pairwise(corr) if isinstance(corr, PairDesign) else patterned.Fixed(corr)
    return OddsRatios(built) if spec.cuts and not built.independent else built
