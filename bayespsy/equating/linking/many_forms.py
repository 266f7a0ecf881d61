"""One scale for many calibrations, by Haberman's (2009) two regressions.

With θ_base = A θ_form + B, a common item has log a = log a_base + log A in each form, and
A b + B = b_base. Both are regressions on item and form, in which the base has no effect.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.record import Array
from bayespsy.equating.item_batches import thresholds
from bayespsy.equating.linking import anchors
from bayespsy.equating.sources.uncertainty import Estimates
from bayespsy.irt.calibration import Items
from bayespsy.irt.formats import formats_of

_STEP = 1e-6
_FREE = {"rasch": "2pl", "1pl": "2pl", "pcm": "gpcm", "rsm": "gpcm"}


def read_common(
    forms: Mapping[Hashable, Items], exclude: Any
) -> tuple[list[anchors.Labels], list[str]]:
    """Each form's items that link it to another, and the doubts that were raised."""
    uses = Counter(label for items in forms.values() for label in items.labels)
    common = [label for label, n in uses.items() if n > 1]
    linking = set(common) - set(anchors.read_excluded(exclude, common))
    bounded, doubts = anchors.on_boundary(forms.values(), [x for x in common if x in linking])
    linking -= set(bounded)
    doubts += anchors.misspelt([items.labels for items in forms.values()])
    for doubt in doubts:
        warn(DataWarning(doubt))
    first: dict[str, Items] = {}
    chosen = [tuple(x for x in items.labels if x in linking) for items in forms.values()]
    for (name, items), labels in zip(forms.items(), chosen, strict=True):
        own = items.select(labels)
        if (falling := own.a <= 0).any():
            raise DataError(
                f"In form {quote(name)} the common items {own.named(falling)} have slopes that are "
                "not positive. Check their keys, or name them in exclude=."
            )
        for earlier, run in groupby(labels, lambda label: first.setdefault(label, items)):  # noqa: B023
            if earlier is not items:
                shared = tuple(run)
                anchors.refuse_unlike_categories(earlier, items, shared)
                anchors.refuse_unlike_thresholds(earlier, items, shared)
    return chosen, doubts


def refuse_unconnected(names: list[Hashable], common: list[anchors.Labels], base: int) -> None:
    sets = [set(labels) for labels in common]
    touching = np.array([[not one.isdisjoint(other) for other in sets] for one in sets])
    parts = csgraph.connected_components(touching)[1]
    if apart := [name for name, part in zip(names, parts, strict=True) if part != parts[base]]:
        raise DataError(
            f"No chain of common items joins {listing(apart)} to the base, {quote(names[base])}. "
            "Give common items the same names in all forms, or add a form that bridges them."
        )


def link_all(estimates: Estimates, common: list[anchors.Labels], base: int) -> dict[str, Array]:
    """A and B for each form, with their standard errors by the delta method."""
    forms = [each.calibration.select(x) for each, x in zip(estimates.sources, common, strict=True)]
    on_slopes = _form_effects([list(items.labels) for items in forms], base)
    on_places = _form_effects([list(_threshold_keys(items)) for items in forms], base)
    slope = np.exp(sum(w @ np.log(items.a) for w, items in zip(on_slopes, forms, strict=True)))
    # Row t is what form t's thresholds add to each B, for each unit of its A.
    by_slope = -np.array([w @ thresholds(items) for w, items in zip(on_places, forms, strict=True)])

    moves: dict[int, Array] = {}
    for t, (stream, d_log_a, d_b) in enumerate(_deviations(estimates, common)):
        d_slope = d_log_a @ on_slopes[t].T * slope
        d_intercept = d_slope @ by_slope - slope[t] * d_b @ on_places[t].T
        moves[stream] = moves.get(stream, 0) + np.hstack([d_slope, d_intercept])
    errors = np.linalg.norm(np.vstack(list(moves.values())), axis=0)
    slope_se, intercept_se = np.split(errors * (np.nan if estimates.kind == "none" else 1), 2)
    return {"A": slope, "B": slope @ by_slope, "A_se": slope_se, "B_se": intercept_se}


def bank(forms: list[Items], base: int) -> Items:
    """Each item once, from forms on one scale: the regressions' effects of the items."""
    labels = pd.Index([label for items in forms for label in items.labels])
    first, width = ~labels.duplicated(), max(items.b.shape[1] for items in forms)
    a, c, sizes = (
        np.concatenate([getattr(x, name) for x in forms]) for name in ("a", "c", "categories")
    )
    b = np.vstack(
        [np.pad(x.b, ((0, 0), (0, width - x.b.shape[1])), constant_values=np.nan) for x in forms]
    )
    # An excluded item may have been given other categories since. Its first version is kept.
    same = sizes == pd.Series(sizes, labels).groupby(level=0).transform("first").to_numpy()
    means = (
        pd.DataFrame(np.c_[np.log(np.abs(a)), c, b], labels)[same]
        .groupby(level=0, sort=False)
        .mean()
        .to_numpy()
    )
    # Slopes and steps that a model shares within a form are no longer shared between forms.
    kinds = np.array([_FREE.get(kind, kind) for items in forms for kind in items.model.kinds])
    formats, group = formats_of(kinds[first].tolist()), forms[base]
    parameters = (
        np.sign(a[first]) * np.exp(means[:, 0]),
        means[:, 2:],
        means[:, 1] * formats.guessing,
    )
    mixed = formats.kinds if formats.mixed else ()
    return Items(
        formats.name, tuple(labels[first]), sizes[first], *parameters, group.mean, group.sd, mixed
    )


def _threshold_keys(items: Items) -> Iterator[tuple[str, int]]:
    for label, size in zip(items.labels, items.categories, strict=True):
        yield from ((label, k) for k in range(1, size))


def _form_effects(keys: list[list[Any]], base: int) -> list[Array]:
    """For each form: all forms' effects, as a linear function of its values."""
    place = {key: i for i, key in enumerate(dict.fromkeys(key for own in keys for key in own))}
    columns = [[place[key] for key in own] for own in keys]
    has = np.zeros((len(keys), len(place)))
    for row, own in zip(has, columns, strict=True):
        row[own] = 1
    shares, free = has / has.sum(axis=0), np.arange(len(keys)) != base
    normal, inverse = np.diag(has.sum(axis=1)) - shares @ has.T, np.zeros((len(keys),) * 2)
    inverse[np.ix_(free, free)] = np.linalg.inv(normal[np.ix_(free, free)])
    through_items = inverse @ shares
    return [inverse[:, [t]] - through_items[:, own] for t, own in enumerate(columns)]


def _deviations(
    estimates: Estimates, common: list[anchors.Labels]
) -> Iterator[tuple[int, Array, Array]]:
    """For each form: its stream, and the deviations of its log slopes and its thresholds."""
    varied = estimates.linearised()
    for source, rows, stream, labels in zip(
        varied.sources, varied.rows, varied.stream_numbers, common, strict=True
    ):
        steps = _STEP * np.vstack([np.zeros(rows.shape[1]), rows])
        items = source.values(source.estimate + steps).select(labels)
        log_a, b = np.log(items.a), thresholds(items)
        yield stream, (log_a[1:] - log_a[0]) / _STEP, (b[1:] - b[0]) / _STEP
