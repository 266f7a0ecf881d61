"""What is wrong with a mixture's solution, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayespsy.core.inputs.options import count, listing
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.record import Array
from bayespsy.mixture.equations import emptied

if TYPE_CHECKING:
    from bayespsy.mixture.results import MixtureFit


def of_solution(fit: MixtureFit) -> list[str]:
    """Classes that were dropped or have emptied, and parameters on the boundary."""
    model, found = fit.model, []
    if fit._dropped:
        sizes = ", ".join(f"{size:.1%}" for size in fit._dropped)
        found.append(
            f"Dropped {count(len(fit._dropped), 'class')} below min_class_size ({sizes} of the "
            f"persons), which leaves {model.k} of the {model.k + len(fit._dropped)} asked for."
        )
    empty = emptied(model._expectation(fit._vector).membership, model._sample.counts)
    if empty.any():
        withheld = ", and its standard errors are withheld" * (fit.method == "ml")
        found.append(
            f"Class {listing(np.flatnonzero(empty) + 1)} has emptied: it holds fewer than two "
            f"persons{withheld}. Lower k, or set min_class_size."
        )
    if (open_ := on_boundary(fit)).any():
        names = listing(map(element_name, model._layout.index[open_]), 6)
        shifted = (
            " The other difficulties of such a class shift with it, to keep their sum zero, so "
            "only their differences mean anything."
        ) * bool(model._layout.split(open_)["difficulty"].any())
        found.append(
            f"The solution is on the boundary: the data put no limit on {names}. Each runs off to "
            "infinity or is not identified, so it is held at an arbitrary value and its standard "
            f'error is withheld.{shifted} Use {"fewer classes or " * (model.k > 1)}fit("map").'
        )
    return found


def on_boundary(fit: MixtureFit) -> Array:
    """A mask of the parameters that ran off. A raw score that a class lacks does not count."""
    mask = fit._withheld("model").copy()
    if fit.model.scores == "saturated" and "score" in fit.model._layout:
        mask[fit.model._layout.slices["score"]] = False
    return mask


def remarks(fit: MixtureFit) -> list[str]:
    """What the summary says besides the warnings."""
    notes = []
    if lacking := int((fit._withheld("model") & ~on_boundary(fit)).sum()):
        notes.append(
            "Some raw scores have the probability zero in a class, which puts "
            f"{count(lacking, 'score parameter')} on the boundary, without a standard error. The "
            'difficulties are not affected. scores="meanvar" avoids this.'
        )
    if fit.model.k > 1 and fit._times_reached == 1:
        notes.append("Only one start reached this maximum. More starts may find a higher one.")
    if (np.diff(fit._sizes) > 1e-9).any():
        notes.append(
            "The priors refer to the classes of the maximum-likelihood fit, which keep their "
            "numbers although their sizes no longer fall."
        )
    return notes


def describe_starts(fit: MixtureFit) -> str:
    return f"the best was reached from {fit._times_reached} of {len(fit._starts)}"
