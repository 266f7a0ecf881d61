"""How well each item fits: two tests, and observed proportions along the scale of ability."""

from collections.abc import Iterator

import numpy as np

from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.irt.calibration import Items, score_distribution
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.patterns import Joint
from bayespsy.irt.items.base import TINY, steps

#: The centres of the bands of observed proportions, in standard deviations.
_BANDS = np.arange(-6, 6, 0.5)
#: A threshold is tested if this many times ``least`` persons are on both sides of it.
_SIDE = 10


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


def shape_statistics(
    joint: Joint, coordinates: Coordinates, x: Array, counts: Array, squares: Array, least: float
) -> Array:
    """Item by (statistic, degrees of freedom), for persons who answered different items.

    It is the score test of adding a cubic in ability to the log odds of each threshold, in the
    manner of Glas (1999). It rests on the likelihood, so it holds however earlier answers decided
    which items were given.
    """
    codes, z, structure = (
        joint.patterns.codes,
        coordinates.standardised(joint.grid),
        coordinates.structure,
    )
    posteriors = [joint.posteriors(rows)[0].astype(np.float32) for rows in joint.patterns.blocks()]
    posterior, result = np.concatenate(posteriors), []
    p, changes = coordinates.derivatives(coordinates.coefficients(x), z)
    estimated = (structure.own & ~coordinates.pinned)[:, :-2]
    for j, size in enumerate(structure.categories):
        takers = np.flatnonzero((codes[:, j] != MISSING) & (counts > 0))
        answers, n, own = codes[takers, j], counts[takers], posterior[takers]
        scores = changes[j, :size] / (p[j, :size, None] + TINY)
        nuisance = scores[:, estimated[j]]
        if structure.model.equal_steps[j] and structure.free[j, 1]:
            nuisance = scores[:, coordinates.b].sum(axis=1, keepdims=True)
        below = np.bincount(answers, n, size).cumsum()
        sides = np.minimum(below, n.sum() - below)[:-1] * n.sum() / squares[takers].sum()
        tested = (sides >= _SIDE * least) & (np.diff(below, prepend=0)[:-1] > 0)
        reached = steps(size)[0][:, tested]
        residuals = reached[..., None] - reached.T @ p[j, :size]
        added = (residuals[:, :, None] * _cubic(z, n @ own / n.sum())).reshape(size, -1, len(z))
        table = np.concatenate([added, nuisance], axis=1)
        # Outer products of the observed scores alone would reject a tenth of sound items.
        rest = own / (p[j, answers] + TINY)
        chances = (rest @ p[j, :size].T).T + TINY
        means = rest @ (table * p[j, :size, None]).mT / chances[..., None]
        weighted = means * (chances / chances.sum(axis=0))[..., None]
        products = [((weighted.mT * w) @ means).sum(axis=0) for w in (n, squares[takers])]
        gradient = n @ means[answers, np.arange(len(takers))]
        result.append(_score_test(gradient, products[0], products[1], added.shape[1]))
    return np.array(result)


def is_selected(joint: Joint, counts: Array, squares: Array, chosen: Array) -> bool:
    """Whether the chosen persons are clearly abler, or less able, than their priors say."""
    theta = joint.expect(counts)[2][:, 0] - joint.grid.mean
    terms = (theta - counts @ theta / counts.sum()) * (chosen - counts @ chosen / counts.sum())
    return bool(abs(counts @ terms) > 4 * np.sqrt(squares @ terms**2))


def _cubic(z: Array, weights: Array) -> Array:
    """Four functions of ability. The higher powers are bounded, so that no one person decides."""
    t = z - weights @ z
    t /= np.sqrt(weights @ t**2)
    return np.array([np.ones(len(t)), t, np.tanh(t / 2) ** 2, np.tanh(t / 2) ** 3])


def _score_test(gradient: Array, information: Array, variance: Array, n: int) -> tuple[float, int]:
    """Test the first ``n`` scores, except in the directions that the others span."""
    absorbed = np.linalg.lstsq(information[n:, n:], information[n:, :n])[0]
    sizes, axes = np.linalg.eigh(variance[:n, :n])
    kept = sizes > 1e-9 * sizes.max(initial=0)
    left = np.vstack([np.eye(n), -absorbed]) @ axes[:, kept] / np.sqrt(sizes[kept])
    shares, axes = np.linalg.eigh(left.T @ variance @ left)
    kept = shares > 0.1
    return float(((gradient @ left @ axes[:, kept]) ** 2 / shares[kept]).sum()), int(kept.sum())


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
