"""Difficulties on another origin, and their differences between classes.

A class's difficulties are known only up to a shift, so each is measured from some anchor items.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array
from bayespsy.mixture.persons import Persons


def read_anchor(anchor: Any, data: Persons) -> tuple[Array, str]:
    """A mask of the anchor items' thresholds (all, the first's, or those named), and a note."""
    labels = data.responses.labels
    if anchor is None:
        anchor = labels
    if isinstance(anchor, str) and anchor not in labels and anchor.casefold() == "first":
        anchor = labels[0]
    names = list(anchor) if pd.api.types.is_list_like(anchor) else [anchor]
    for name in names:
        if str(name) not in labels:
            raise ModelError(
                f"There is no item {quote(name)} to anchor on. {suggest(name, labels)}"
            )
    if not names:
        raise ModelError("anchor names no item. Name at least one, or leave it out to use all.")
    mask = np.isin(labels, [str(name) for name in names])
    items = "all items" if mask.all() else listing(np.array(labels)[mask])
    mask = mask[data.steps.item]
    origin = items if mask.sum() == 1 else f"the mean of {items}"
    return mask, f"In each class, difficulties are measured from {origin}."


def class_pairs(k: int, items: pd.Index) -> tuple[list[tuple[int, int]], pd.MultiIndex]:
    """The pairs of classes, and the index of a table with a row for each pair and item."""
    if k < 2:
        raise ModelError("One class has nothing to differ from. Fit two classes or more.")
    pairs = list(combinations(range(k), 2))
    names = [f"{a + 1} - {b + 1}" for a, b in pairs]
    return pairs, repeated(pd.Index(names, name="classes"), items)


def repeated(outer: pd.Index, items: pd.Index) -> pd.MultiIndex:
    """The items, or (item, threshold), under each outer label."""
    rows = np.tile(np.arange(len(items)), len(outer))
    inner = [items.get_level_values(i)[rows] for i in range(items.nlevels)]
    return pd.MultiIndex.from_arrays([outer.repeat(len(items)), *inner])


def anchored_errors(covariance: Array, anchor: Array) -> Array:
    """The standard errors of values less their mean over the anchor."""
    shares, known = anchor / anchor.sum(), np.nan_to_num(covariance)
    variances = np.diag(covariance) - 2 * known @ shares + shares @ known @ shares
    variances[anchor & (anchor.sum() == 1)] = 0
    missing = np.isnan(np.diag(covariance)[anchor]).any()
    return np.sqrt(np.maximum(variances, 0)) * (np.nan if missing else 1)


def differences(
    difficulty: Array, covariance: Array, pairs: list[tuple[int, int]], anchor: Array
) -> Iterator[tuple[Array, Array]]:
    """For each pair of classes, the items' differences and their errors.

    ``covariance`` is item by class by item by class. An item whose error is withheld has run off,
    so it leaves the anchor.
    """
    for a, b in pairs:
        gaps = difficulty[:, a] - difficulty[:, b]
        across = covariance[:, a, :, b]
        spread = covariance[:, a, :, a] + covariance[:, b, :, b] - across - across.T
        usable = anchor & ~np.isnan(np.diag(spread))
        usable = usable if usable.any() else anchor
        yield gaps - gaps[usable].mean(), anchored_errors(spread, usable)
