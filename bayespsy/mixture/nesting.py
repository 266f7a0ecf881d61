"""Likelihood-ratio tests among mixtures with the same number of classes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.core.results.tables import chi_square_table
from bayespsy.core.results.anova import likelihood_ratio
from bayespsy.mixture.persons import Persons

if TYPE_CHECKING:
    from bayespsy.mixture.model import RaschMixture
    from bayespsy.mixture.results import MixtureFit


def refuse_unless_nested(smaller: RaschMixture, larger: RaschMixture) -> None:
    """Refuse two models of the same responses unless the second holds the first."""
    if smaller.k != larger.k:
        raise ModelError(
            f"The fits have {smaller.k} and {larger.k} classes, and across numbers of classes the "
            "likelihood ratio is not chi-square. Use the parametric bootstrap, bp.bootstrap_lrt."
        )
    wider_scores = (smaller.scores, larger.scores) == ("saturated", "meanvar")
    if wider_scores or (larger.k > 1 and larger.restricted and not smaller.restricted):
        cause = "the freer score distribution"
    elif larger.k > 1 and not spans(larger._data, smaller._data):
        cause = "concomitants that the other lacks"
    else:
        return
    raise ModelError(
        f"The fits are not nested: the one with fewer parameters has {cause}. Compare their BICs."
    )


def spans(larger: Persons, smaller: Persons) -> bool:
    """Whether the columns of one set of concomitants give all those of another."""
    wide = larger.covariates[larger.weights[larger.members] > 0]
    constant = (smaller.covariates == smaller.covariates[0]).all()
    narrow = np.ones((len(wide), 1)) if constant else _in_order_of(larger, smaller)
    axes, narrow = np.linalg.qr(wide)[0], np.linalg.qr(narrow)[0]
    return bool(np.linalg.norm(narrow - axes @ (axes.T @ narrow)) < 1e-6)


def test_terms(fit: MixtureFit, options: dict[str, Any]) -> pd.DataFrame:
    """Likelihood-ratio tests of the concomitants, added in order."""
    model, design = fit.model, fit.model._data.design
    terms = [] if design is None or model.k == 1 else [term for term in design.terms if term != "1"]
    if design is None or not terms:
        raise ModelError(
            "There are no terms to test: that takes two classes or more, and concomitant=. To "
            "test the number of classes, use bp.bootstrap_lrt."
        )
    if "1" not in design.terms:
        raise ModelError("Terms are added to an intercept. Give the concomitant formula one.")
    options = {"starts": len(fit._starts), "seed": 0, "init": fit.membership} | options
    fits = [fit]
    for term in reversed(terms):
        end = design.terms[term][0]
        shorter = design._replace(matrix=design.matrix[:, :end], columns=design.columns[:end])
        data = model._data._replace(design=shorter)
        fits.insert(0, model._replace(_priors=())._changed(_data=data).fit(**options))
    rows = [likelihood_ratio(*pair).iloc[0] for pair in zip(fits, fits[1:], strict=False)]
    tests = {t: (row["statistic"], int(row["df"])) for t, row in zip(terms, rows, strict=True)}
    return chi_square_table(tests, "Likelihood-ratio tests of the concomitants, added in order.")


def _in_order_of(target: Persons, persons: Persons) -> Array:
    """The covariates of the counted persons, in the order that they have in other data."""
    ours, theirs = (data.members & (data.weights > 0) for data in (persons, target))
    index, wanted = persons.responses.persons[ours], target.responses.persons[theirs]
    by_label = index.is_unique and not index.equals(wanted)
    rows = index.get_indexer(wanted) if by_label else np.arange(len(index))
    if (rows < 0).any() or not np.array_equal(persons.scores[ours][rows], target.scores[theirs]):
        raise ModelError(
            "The fits' rows cannot be matched, so their concomitants cannot be compared. Fit both "
            "to the same table."
        )
    return persons.covariates[ours[persons.members]][rows]
