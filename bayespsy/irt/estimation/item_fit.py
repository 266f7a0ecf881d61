"""How well each item fits: S-X², and observed proportions along the scale of ability."""

from collections.abc import Iterator

import numpy as np

from bayespsy.core.record import Array
from bayespsy.irt.calibration import Items, score_distribution
from bayespsy.irt.estimation.patterns import Joint

#: The centres of the bands of observed proportions, in standard deviations.
_BANDS = np.arange(-6, 6, 0.5)


def sum_score_statistics(
    joint: Joint, categories: Array, counts: Array, squares: Array, least: float
) -> Array:
    """Item by (S-X², independent cells), from the complete patterns. The others have no count.

    The statistic is Orlando and Thissen's (2000), as Kang and Chen (2008) extend it to ratings.
    ``squares`` has each pattern's sum of squared sampling weights, or else its count.
    """
    least *= squares.sum() / counts.sum()
    p, weights, present = joint.p, joint.grid.average(counts), counts > 0
    codes, counts, squares = joint.patterns.codes[present], counts[present], squares[present]
    totals, rests = (
        codes.sum(axis=1),
        _rest_distributions(p, categories, np.ones((1, len(weights)))),
    )
    result = []
    for j, (size, rest) in enumerate(zip(categories, rests, strict=True)):
        both = np.zeros((len(rest) + size - 1, size))
        for k in range(size):
            both[k : k + len(rest), k] = rest @ (p[j, k] * weights)
        cells = totals * size + codes[:, j]
        observed, squared = (
            np.bincount(cells, x, both.size).reshape(-1, size) for x in (counts, squares)
        )
        share = both / np.maximum(both.sum(axis=1, keepdims=True), 1e-300)
        expected = share * observed.sum(axis=1, keepdims=True)
        table = np.stack([observed, expected, squared], axis=-1)
        rows = _pooled_scores(table[1:-1], least)
        statistic = sum(((o - e) ** 2 / e).sum() for o, e, _ in (row.T for row in rows))
        result.append((statistic / _design_effect(rows), sum(len(row) - 1 for row in rows)))
    return np.array(result)


def proportions(joint: Joint, counts: Array, items: Items) -> dict[str, Array]:
    """By (item, category, band of ability): its centre, persons, and observed and expected shares.

    A person is spread over the bands by the posterior of ability. Grouping on an estimate would
    bend the observed curve even where the model is right.
    """
    nodes, chosen = joint.grid.nodes, joint.expect(counts)[0]
    present = np.broadcast_to(chosen.sum(axis=1, keepdims=True), chosen.shape)
    nearest = np.abs((nodes[:, None] - items.mean) / items.sd - _BANDS).argmin(axis=1)
    bands = np.eye(len(_BANDS))[nearest]
    sums = {"ability": present * nodes, "observed": chosen, "expected": present * joint.p}
    persons = present @ bands
    with np.errstate(invalid="ignore"):
        means = {name: x @ bands / persons for name, x in sums.items()}
    return means | {"persons": persons}


def _design_effect(rows: list[Array]) -> float:
    """Rao and Scott's (1984) divisor: the statistic's mean with the weights, over that without."""
    weighted = plain = 0.0
    for observed, expected, squared in (row.T for row in rows):
        # What one person in each category adds to the statistic, on average.
        added = 1 / expected - 1 / expected.sum()
        weighted, plain = weighted + squared @ added, plain + observed @ added
    return weighted / plain if plain else 1.0


def _rest_distributions(p: Array, categories: Array, outside: Array) -> Iterator[Array]:
    """For each item, the score distribution of all others. Halving shares most of the work."""
    if len(p) == 1:
        yield outside
        return
    left, right = slice(len(p) // 2), slice(len(p) // 2, None)
    for kept, added in ((left, right), (right, left)):
        wider = score_distribution(p[added], categories[added], outside)
        yield from _rest_distributions(p[kept], categories[kept], wider)


def _pooled_scores(table: Array, least: float) -> list[Array]:
    """Pool neighbouring scores until each group has two cells that expect ``least`` persons."""
    groups: list[Array] = []
    pending = np.zeros(table.shape[1:])
    for row in table:
        pending = pending + row
        if len(_pooled_categories(pending, least)) > 1:
            groups.append(pending)
            pending = np.zeros_like(row)
    if groups:
        groups[-1] = groups[-1] + pending
    return [_pooled_categories(group, least) for group in groups]


def _pooled_categories(row: Array, least: float) -> Array:
    """Pool neighbouring categories of (observed, expected, ...) until each expects ``least``."""
    starts, expected = [0], 0.0
    for k, value in enumerate(row[:, 1].tolist()):
        expected += value
        if expected >= least:
            starts, expected = [*starts, k + 1], 0.0
    return np.add.reduceat(row, starts[:-1] or [0])
