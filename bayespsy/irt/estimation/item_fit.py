"""How well each item fits: two tests, and observed proportions along the scale of ability."""

import numpy as np
from scipy import sparse

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.responses.sheets import as_listed
from bayespsy.core.record import Array
from bayespsy.irt.calibration import Items
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.patterns import Joint
from bayespsy.irt.items.base import TINY, steps
from bayespsy.irt.rests import with_rest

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
    scores, place = np.unique(codes.sum(axis=1), return_inverse=True)
    top, size = (categories - 1).sum(), p.shape[1]
    chances, result = with_rest(p, categories, (x * weights for x in p)), []
    for items in chunks(len(p), 50 * len(scores) * size):
        table = np.zeros((items.stop - items.start, len(scores), size, 3))
        for own, answers, by_rest in zip(table, codes.T[items], chances, strict=False):
            cells = place * size + answers
            own[..., 0], own[..., 2] = (
                np.bincount(cells, x, len(scores) * size).reshape(-1, size)
                for x in (counts, squares)
            )
            both = np.zeros((top + size, size))
            for k, chance in enumerate(by_rest):
                both[k : k + len(chance), k] = chance
            share = both[scores] / np.maximum(both[scores].sum(axis=1, keepdims=True), 1e-300)
            own[..., 1] = share * own[..., 0].sum(axis=1, keepdims=True)
        result.append(_pearson(table[:, (scores > 0) & (scores < top)], least))
    return np.concatenate(result)


def shape_statistics(
    joint: Joint, coordinates: Coordinates, x: Array, counts: Array, squares: Array, least: float
) -> Array:
    """Item by (statistic, degrees of freedom), for persons who answered different items.

    It is the score test of adding a cubic in ability to the log odds of each threshold, in the
    manner of Glas (1999). It rests on the likelihood, so it holds however earlier answers decided
    which items were given.
    """
    z, structure = coordinates.standardised(joint.grid), coordinates.structure
    given = as_listed(joint.patterns.sheet)
    by_item = sparse.csr_array((given.code, given.item, given.starts), given.shape).tocsc()
    posteriors = [joint.posteriors(rows)[0].astype(np.float32) for rows in joint.patterns.blocks()]
    posterior, result = np.concatenate(posteriors), []
    p, changes = coordinates.bands(coordinates.coefficients(x), z)
    estimated = (structure.own & ~coordinates.pinned)[:, :-2]
    for j, size in enumerate(structure.categories):
        at = slice(*by_item.indptr[j : j + 2])
        present = counts[by_item.indices[at]] > 0
        takers, answers = by_item.indices[at][present], by_item.data[at][present]
        n, own = counts[takers], posterior[takers]
        scores = (coordinates.spread.mT @ changes[j])[:size] / (p[j, :size, None] + TINY)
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


def _pearson(table: Array, least: float) -> Array:
    """`sum_score_statistics`, from (item, score, category, (observed, expected, squared))."""
    groups, item = _pooled(table, _score_ends(table[..., 1], least))
    cells, group = _pooled(groups, _category_ends(groups[..., 1], least))
    observed, expected, squared = cells.T
    # What one person in each cell adds to the statistic, on average.
    added = 1 / expected - 1 / np.bincount(group, expected)[group]
    terms = (observed - expected) ** 2 / expected, squared * added, observed * added
    statistic, weighted, plain = (np.bincount(item[group], x, len(table)) for x in terms)
    # Rao and Scott's (1984) divisor: the statistic's mean with the weights, over that without.
    effect = np.divide(weighted, plain, out=np.ones(len(table)), where=plain != 0)
    free = np.bincount(item[group], None, len(table)) - np.bincount(item, None, len(table))
    return np.column_stack([statistic / effect, free])


def _score_ends(expected: Array, least: float) -> Array:
    """Item by score: where a group ends, because it has two cells that expect ``least`` persons."""
    ends, pending = np.zeros(expected.shape[:2], bool), 0.0
    for score, below in enumerate(np.ascontiguousarray(expected.cumsum(axis=2).transpose(1, 2, 0))):
        pending = pending + below
        first_cell = np.where(pending >= least, pending, np.inf).min(axis=0)
        ends[:, score] = pending[-1] - first_cell >= least
        pending[:, ends[:, score]] = 0
    return ends


def _category_ends(expected: Array, least: float) -> Array:
    """Group by category: where a cell ends, because it expects ``least`` persons."""
    ends, pending = np.zeros(expected.shape, bool), np.zeros(len(expected))
    for k, own in enumerate(expected.T):
        pending += own
        ends[:, k] = pending >= least
        pending[ends[:, k]] = 0
    return ends


def _pooled(table: Array, ends: Array) -> tuple[Array, Array]:
    """The sums of runs along each row, and their rows. What is left over joins a row's last run."""
    kept = np.flatnonzero(ends.any(axis=1))
    table, ends = table[kept], ends[kept]
    starts = np.ones_like(ends)
    starts[:, 1:] = (ends & (ends.cumsum(axis=1) < ends.sum(axis=1, keepdims=True)))[:, :-1]
    sums = np.add.reduceat(table.reshape(-1, *table.shape[2:]), np.flatnonzero(starts))
    return sums, kept[np.nonzero(starts)[0]]
