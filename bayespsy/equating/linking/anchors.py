"""Which items two calibrations have in common, and whether they can serve as an anchor."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.frames import clean_name
from bayespsy.core.inputs.options import listing, suggest
from bayespsy.irt.calibration import Items, near_names

Labels = tuple[str, ...]

#: A threshold this many logits from the group's mean is passed by fewer than one in a million.
_BOUND = 15


def read_anchor(
    p: Items, q: Items, anchor: Any, exclude: Any, *, linked: bool = True
) -> tuple[Labels, Labels, list[str]]:
    """The items that link, the common items that are excluded, and the doubts that were raised.

    The common items are those listed, or else the names that both forms have. If the scales
    are ``linked``, and not only the anchor's totals compared, the thresholds must be of one kind.
    """
    alike = misspelt([p.labels, q.labels]) if anchor is None else []
    common = tuple(x for x in p.labels if x in q.labels) if anchor is None else read_labels(anchor)
    if not common:
        raise DataError(
            " ".join(["The forms have no item in common.", *alike])
            + " Give the common items the same names in both, and list them in anchor= if other "
            'names are shared too. Without an anchor, use design="eg" for equivalent groups, or '
            'design="pre" for items on one scale.'
        )
    for group, items in (("p", p), ("q", q)):
        for name in (name for name in common if name not in items.labels):
            raise DataError(
                f"{group} has no item {name!r} for anchor=. {suggest(name, items.labels)}"
            )
    excluded = read_excluded(exclude, common)
    bounded, doubts = on_boundary([p, q], [name for name in common if name not in excluded])
    excluded += bounded
    if not (kept := tuple(name for name in common if name not in excluded)):
        raise ModelError(
            "Every common item is excluded, so none is left to link. Shorten exclude=."
        )
    refuse_unlike_categories(p, q, kept)
    if linked:
        refuse_unlike_thresholds(p, q, kept)
    doubts += alike + _unlike_models(p.select(kept), q.select(kept))
    for doubt in doubts:
        warn(DataWarning(doubt))
    return kept, excluded, doubts


def read_labels(given: Any) -> Labels:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(dict.fromkeys(str(clean_name(name)) for name in (given if several else [given])))


def read_excluded(exclude: Any, common: Sequence[str]) -> Labels:
    excluded = () if exclude is None else read_labels(exclude)
    for name in (name for name in excluded if name not in common):
        raise DataError(
            f"{name!r} in exclude= is not a common item of the anchor. {suggest(name, common)}"
        )
    return excluded


def on_boundary(forms: Iterable[Items], common: Sequence[str]) -> tuple[Labels, list[str]]:
    """The common items whose difficulty in some form is a bound and no estimate, and a message."""
    bounded: set[str] = set()
    for items in forms:
        logits = np.abs(items.a[:, None] * (items.b - items.mean))
        bounded.update(np.array(items.labels)[(logits > _BOUND).any(axis=1)].tolist())
    if not (found := tuple(name for name in common if name in bounded)):
        return (), []
    return found, [
        f"In one group no one gave some answer to {listing(found)}, so their difficulties are not "
        "determined. They stay out of the link, and count toward the scores as before."
    ]


def misspelt(forms: Sequence[Labels]) -> list[str]:
    """A message if names in different forms match but for case or spaces."""
    earlier: list[str] = []
    near: list[str] = []
    for labels in forms:
        near += [f"{known!r} and {name!r}" for name, known in near_names(labels, earlier).items()]
        earlier += labels
    if not near:
        return []
    rest = f"; and {len(near) - 4} more" if len(near) > 4 else ""
    return [
        "These names match but for case or spaces, and are taken as different items: "
        f"{'; '.join(near[:4])}{rest}. If they are the same items, spell them alike."
    ]


def refuse_unlike_categories(p: Items, q: Items, anchor: Labels) -> None:
    sizes = zip(anchor, p.select(anchor).categories, q.select(anchor).categories, strict=True)
    for name, in_p, in_q in sizes:
        if in_p != in_q:
            raise DataError(
                f"The anchor item {name!r} has {in_p} categories in one form and {in_q} in the "
                "other. If no one in a group chose a category, list them all in categories=. If "
                "the item was changed, name it in exclude=."
            )


def refuse_unlike_thresholds(p: Items, q: Items, anchor: Labels) -> None:
    p, q = p.select(anchor), q.select(anchor)
    if (unlike := _graded(p) != _graded(q)).any():
        raise ModelError(
            f"The anchor items {p.named(unlike)} are graded (GRM) in one form and partial credit "
            "(GPCM) in the other, and such thresholds cannot be linked. Use one model for them."
        )


def _graded(items: Items) -> np.ndarray:
    return items.model.ordered & (items.categories > 2)


def _unlike_models(p: Items, q: Items) -> list[str]:
    doubts = []
    if (unlike := _graded(p) != _graded(q)).any():
        doubts.append(
            f"The anchor items {p.named(unlike)} are graded (GRM) in one form and partial credit "
            "in the other. Check model=: their thresholds mean different things in the two."
        )
    if (unlike := (p.model.guessing != q.model.guessing) & (p.c + q.c > 0)).any():
        doubts.append(
            f"The anchor items {p.named(unlike)} have a guessing parameter in "
            f"{'p' if p.c[unlike][0] else 'q'} alone, so their other parameters do not mean "
            "the same in both forms. Calibrate them with one model."
        )
    return doubts
