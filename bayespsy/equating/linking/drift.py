"""Whether an anchor item's curve is the same in both groups, on the scale that the others set.

An item's gap is the difference between its expected scores in Q and in P, summed over ability to
a level and a tilt. The link that the other items give is one Gauss-Newton step from the link of
all. That makes the remaining gap a linear function of all gaps, and its covariance follows.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, replace
from bayespsy.equating.item_batches import blocks, rescaled, take, thresholds
from bayespsy.equating.linking.anchors import Labels
from bayespsy.equating.linking.two_forms import coefficients
from bayespsy.equating.sources.uncertainty import Estimates, Named
from bayespsy.irt.calibration import Items

#: In logits: the least drift that is flagged, and the least that is warned of unasked.
NOTABLE, LARGE = 0.2, 0.5
#: Fewer items than this cannot tell which of them drifts.
FEWEST = 3

_TINY = 1e-100
_NODES = np.linspace(-4, 4, 21)
_SUMS = np.column_stack([np.ones_like(_NODES), _NODES]) * special.softmax(-(_NODES**2) / 2)[:, None]
#: Without a covariance, the least spread of the sound items' shifts that is assumed, in logits.
_LEAST_SPREAD = 0.1


def drift_table(estimates: Estimates, anchor: Labels, excluded: Labels = ()) -> pd.DataFrame:
    """By item: its ``shift`` with ``se``, the ``size`` of its drift, and the test of its curve."""
    p, q = (source.calibration for source in estimates.sources)
    sizes = dict(zip(q.labels, q.categories, strict=True))
    tested = [
        (label, label in anchor)
        for label, size in zip(p.labels, p.categories, strict=True)
        if label in anchor + excluded and size == sizes[label]
    ]
    labels, linking = tuple(label for label, _ in tested), np.array([used for _, used in tested])
    columns = dict.fromkeys(("shift", "se", "size", "statistic", "df", "p"), np.nan)
    rows = pd.DataFrame(columns, pd.Index(list(labels), name="item"))
    link = coefficients(*_calibrations(estimates, anchor), "haebara")
    if len(anchor) >= FEWEST and np.isfinite(link).all():
        rows = rows.assign(
            **_test(estimates, _Gaps(*_calibrations(estimates, labels), link, linking))
        )
    drifts = (rows["p"] < 0.05 / len(rows)) & (rows["size"] > NOTABLE)
    return rows.assign(drifts=drifts, excluded=~linking)


def _purified(
    estimates: Estimates, anchor: Labels, excluded: Labels = ()
) -> tuple[Labels, Labels, pd.DataFrame]:
    """Drop the worst item and test again, while most of the anchor is left.

    Returns the items kept, those excluded, and the last table.
    """
    fewest = max(len(anchor) // 2 + 1, FEWEST)
    while True:
        rows = drift_table(estimates, anchor, excluded)
        suspects = rows[rows["drifts"] & ~rows["excluded"]]
        if suspects.empty or len(anchor) <= fewest:
            return anchor, excluded, rows
        worst = suspects["statistic"].idxmax()
        anchor, excluded = tuple(x for x in anchor if x != worst), (*excluded, worst)


def purify_anchor(
    estimates: Estimates, anchor: Labels, excluded: Labels
) -> tuple[Estimates, Labels, Labels]:
    """The estimates with any doubt that is left, the items kept, and those excluded."""
    if len(anchor) <= FEWEST:
        raise ModelError(
            f"Purifying needs more than {FEWEST} common items, since the others must tell which "
            "one drifts. Drop purify=, and see the link's drift."
        )
    anchor, excluded, rows = _purified(estimates, anchor, excluded)
    if len(left := rows.index[rows["drifts"] & ~rows["excluded"]]):
        estimates = _warned(
            estimates,
            f"Purifying stopped to keep most of the anchor, but {listing(left)} still drift. When "
            "so many items differ, the data cannot say which are sound: choose them by their "
            "content and history, and list them in anchor=.",
        )
    return estimates, anchor, excluded


def with_drift_warning(estimates: Estimates, anchor: Labels) -> Estimates:
    """Warn of items that drift far and beyond doubt, and keep the words with the estimates."""
    if len(anchor) < FEWEST or not _may_drift_far(estimates, anchor):
        return estimates
    rows = _purified(estimates, anchor)[2]
    if (far := rows.index[(rows["p"] < 0.01 / len(rows)) & (rows["size"] > LARGE)]).empty:
        return estimates
    return _warned(
        estimates,
        f"The anchor items {listing(far)} differ between the groups by more than half a logit, "
        "which biases the result. Check that they are keyed alike, and whether they have leaked or "
        "been changed. bp.link(p, q, purify=True) finds such items, and exclude= leaves them out.",
    )


def _warned(estimates: Estimates, doubt: str) -> Estimates:
    warn(DataWarning(doubt))
    return replace(estimates, remarks=(*estimates.remarks, doubt))


class _Gaps:
    """Two calibrations of the same items, as one-row batches, near a link between them."""

    def __init__(self, p: Items, q: Items, link: tuple[Array, Array], linking: Array) -> None:
        q, self.link, self.linking = rescaled(q, *link), link, linking
        sd = (p.sd + q.sd) / 2
        self.labels, self.theta = p.labels, (p.mean + q.mean) / 2 + sd * _NODES
        (in_p, p_slopes), (in_q, self.slopes) = (_with_slopes(x, self.theta, sd) for x in (p, q))
        self.gap = self.without_link((in_q - in_p)[None])[0]
        #: The gap that a shift of one logit leaves, midway between the curves.
        rates = (
            x[..., 0] / np.where(items.a.T, items.a.T, 1)
            for x, items in ((p_slopes, p), (self.slopes, q))
        )
        self.per_logit = np.add(*rates) / (2 * sd) + _TINY
        self.size = np.linalg.norm(self.gap, axis=1) / np.linalg.norm(self.per_logit, axis=1)

    def of(self, values: list[Items], linear: bool) -> Named:
        """The gaps of other estimates, under the same link."""
        p, q = (items.select(self.labels) for items in values)
        gaps = _sums(q, (self.theta - self.link[1]) / self.link[0]) - _sums(p, self.theta)
        return {"gaps": gaps.reshape(len(gaps), -1)}

    def without_link(self, gaps: Array) -> Array:
        """What is left of each item's gap after least squares on the other linking items."""
        used = self.slopes * self.linking[:, None, None]
        squares, products = used.mT @ used, used.mT @ gaps[..., None]
        others = products.sum(axis=1, keepdims=True) - products
        return gaps - (self.slopes @ np.linalg.pinv(squares.sum(axis=0) - squares) @ others)[..., 0]


def _calibrations(estimates: Estimates, labels: Labels) -> tuple[Items, Items]:
    p, q = (take(source.calibration.select(labels), np.newaxis) for source in estimates.sources)
    return p, q


def _may_drift_far(estimates: Estimates, anchor: Labels) -> bool:
    """A quick look, without errors. Items that drift together hide up to a third of their size."""
    p, q = _calibrations(estimates, anchor)
    slope = np.median(np.abs(q.a / p.a), axis=1)
    link = slope, np.median(thresholds(p) - slope * thresholds(q), axis=1)
    return bool((_Gaps(p, q, link, np.ones(len(anchor), bool)).size > 2 / 3 * LARGE).any())


def _test(estimates: Estimates, gaps: _Gaps) -> dict[str, Array]:
    variation = estimates.deviations(estimates.propagate(gaps.of, progress=False)[1]["gaps"])
    deviations = gaps.without_link(variation.reshape(-1, *gaps.gap.shape))
    shift = -gaps.gap[:, 0] / gaps.per_logit[:, 0]
    if estimates.kind == "none":
        centred = shift - np.median(shift[gaps.linking])
        spread = np.median(np.abs(centred[gaps.linking])) / special.ndtri(0.75)
        se = np.full(len(shift), max(spread, _LEAST_SPREAD))
        statistic, df = (centred / se) ** 2, np.ones(len(shift))
    else:
        se = np.linalg.norm(deviations[..., 0], axis=0) / np.abs(gaps.per_logit[:, 0])
        statistic, df = _wald(gaps.gap, np.einsum("rja,rjb->jab", deviations, deviations))
    p_value = np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistic), np.nan)
    return {
        "shift": shift,
        "se": se,
        "size": gaps.size,
        "statistic": statistic,
        "df": df,
        "p": p_value,
    }


def _with_slopes(items: Items, theta: Array, sd: Array) -> tuple[Array, Array]:
    """One row's sums, and by (shift, stretch) how a change of the link moves them."""
    categories = np.arange(items.categories.max())
    curves, slopes = (categories @ x[0] for x in items.derivatives(theta))
    return curves @ _SUMS, sd * np.stack([slopes @ _SUMS, slopes * _NODES @ _SUMS], axis=-1)


def _sums(items: Items, theta: Array) -> Array:
    """Batch by item by (level, tilt) of the expected score."""
    categories = np.arange(items.categories.max())
    return np.concatenate(
        [categories @ take(items, rows).probabilities(theta) @ _SUMS for rows in blocks(items)]
    )


def _wald(gap: Array, covariance: Array) -> tuple[Array, Array]:
    """A direction in which an item can hardly vary, as a Rasch item's tilt, is not tested."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > np.maximum(0.05 * variances[:, -1:], 1e-14)
    along = (axes.mT @ gap[..., None])[..., 0]
    return np.sum(along**2 / np.where(kept, variances, np.inf), axis=1), kept.sum(axis=1)
