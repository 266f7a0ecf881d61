"""Who was given which items: designs that cannot link groups, or that seem to hide some."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import sparse

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.options import listing
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.inputs.responses.sheets import (
    Listed,
    answer_counts,
    as_listed,
    as_table,
    find_patterns,
    of_items,
    pieces,
)
from bayespsy.core.record import Array, replace
from bayespsy.irt.spec import FIXED, Spec

#: With more booklets than this, or fewer persons on one, they are not compared.
_MOST_BOOKLETS, _LEAST_PERSONS = 12, 30
#: Booklets differ clearly by this many sd of the common items' score, and as many errors.
_CLEAR, _ERRORS = 0.25, 4.5
#: If the common answers order this share of pairs of persons by booklet, they chose the booklet.
_ROUTED = 0.985


def check_design(spec: Spec) -> None:
    """Refuse groups that nothing links, and warn of booklets that may be on other scales."""
    data, structure = spec.responses, spec.structure
    if answer_counts(data.sheet).min() == len(data.items):
        return
    if apart := unlinked_groups(spec):
        raise ModelError(
            f"The group {listing(apart)} shares no item with the others, so a difference in "
            "ability cannot be told from one in difficulty. Give common items the same name, or "
            "fix known items. If the groups are equivalent, leave groups= out."
        )
    if not structure.free[:, structure.columns["b"]].any():
        return
    if loose := _unlinked_items(spec):
        warn(
            DataWarning(
                f"The items {listing(loose, 4)} are in booklets that share no item with the rest. "
                "They are on one scale only if the booklets were handed out at random. Otherwise "
                "give common items the same name and pass groups=, or fix known items."
            )
        )
    elif not (structure.population and structure.population.levels):
        used = np.flatnonzero(data.weights)
        _warn_of_unequal_booklets(spec, used[:: -(-len(used) // 20_000)])


def groups_answering(spec: Spec) -> Array:
    """Group by item: whether anyone with weight answered it."""
    population = spec.structure.population
    assert population is not None
    seen = np.zeros((len(population.values), len(spec.structure.labels)), bool)
    for persons, answers in _counted_answers(spec):
        seen[population.group[persons][answers.person], answers.item] = True
    return seen


def _counted_answers(spec: Spec) -> Iterator[tuple[Array, Listed]]:
    """The persons with weight and their answers, some at a time."""
    data = spec.responses
    for rows in pieces(data.sheet):
        persons = rows.start + np.flatnonzero(data.weights[rows])
        yield persons, as_listed(data.sheet[persons])


def unlinked_groups(spec: Spec) -> list[object]:
    """The groups from which no chain of common items leads to what fixes the origin."""
    population = spec.structure.population
    if population is None or not population.levels:
        return []
    places, (group, item) = _places(spec), np.nonzero(groups_answering(spec))
    nodes = places.max() + 1 + np.arange(len(population.levels))
    nodes[~np.isnan(population.values[:, 0])] = 0
    part = _components(nodes[group], places[item], places.max() + 1 + len(nodes))
    return [level for level, x in zip(population.levels, nodes, strict=True) if part[x] != part[0]]


def _places(spec: Spec) -> Array:
    """A number for each item's difficulty: tied items have the same, and fixed ones 0."""
    structure = spec.structure
    fixed = ~np.isnan(structure.values[:, structure.columns["b"]]).all(axis=1)
    return np.where(fixed, 0, structure.source[:, 1] - FIXED)


def _components(first: Array, second: Array, size: int) -> Array:
    from scipy.sparse.csgraph import connected_components

    edges = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return connected_components(edges, directed=False)[1]


def _unlinked_items(spec: Spec) -> list[str]:
    part = places = _places(spec)
    for _, answers in _counted_answers(spec):
        own, first = part[answers.item], part[answers.item[answers.starts[:-1]]][answers.person]
        part = _components(own[own != first], first[own != first], part.max() + 1)[part]
        if part.min() == part.max():
            break
    return np.array(spec.structure.labels)[part != part[places.argmin()]].tolist()


def _warn_of_unequal_booklets(spec: Spec, rows: Array) -> None:
    data, population = spec.responses, spec.structure.population
    sheet, weights = data.sheet[rows], data.weights[rows]
    booklets, booklet = _find_booklets(as_listed(sheet), weights)
    x = population.members.x[rows] if population else np.empty((len(rows), 0))
    for first, second in combinations(range(len(booklets)), 2):
        common = booklets[first] & booklets[second]
        shared = of_items(sheet, common)
        pair = np.isin(booklet, (first, second)) & (answer_counts(shared) > 0)
        later = booklet[pair] == second
        if min(weights[pair] @ later, weights[pair] @ ~later) < _LEAST_PERSONS:
            continue
        answers = as_table(shared[pair])
        gap, error = _score_gap(answers, later, weights[pair], x[pair], data.sampled)
        if gap > max(_CLEAR, _ERRORS * error) and not _is_routed(answers, later):
            own = [(booklets[k] & ~common).argmax() for k in (first, second)]
            warn(
                DataWarning(
                    f"The booklets with {data.labels[own[0]]!r} and with {data.labels[own[1]]!r} "
                    f"went to persons who differ by {gap:.2f} sd on their common items. If they "
                    "are different groups, pass groups=: one population biases the difficulties. "
                    "But if the booklet was chosen from earlier answers, as in a multistage test, "
                    "this fit is right, and groups= would shrink the slopes."
                )
            )
            return


def _find_booklets(answers: Listed, weights: Array) -> tuple[list[Array], Array]:
    """A few sets of items that explain most persons' blanks; and each person's set, or -1.

    A set within another is taken for items that were skipped or not reached.
    """
    examples, row = find_patterns(replace(answers, code=np.zeros_like(answers.code)))
    sets, counts = answers[examples], np.bincount(row, weights)
    booklets: list[Array] = []
    for k in np.argsort(-counts, kind="stable")[:300]:
        mask = np.bincount(sets[[k]].item, minlength=sets.width) > 0
        if counts[k] > 1 and all((mask & ~known).any() for known in booklets):
            booklets = [known for known in booklets if (known & ~mask).any()] + [mask]
    if not 2 <= len(booklets) <= _MOST_BOOKLETS:
        return [], row
    outside = [np.bincount(sets.person, ~known[sets.item], len(sets)) for known in booklets]
    within = np.transpose(outside) == 0
    booklet = np.where(within.sum(axis=1) == 1, within.argmax(axis=1), -1)[row]
    return booklets if weights @ (booklet >= 0) > 0.8 * weights.sum() else [], booklet


def _score_gap(
    answers: Array, later: Array, weights: Array, x: Array, sampled: bool
) -> tuple[float, float]:
    """The standardised difference in mean scores that the covariates leave, and its error."""
    given = answers != MISSING
    centred = (answers - weights @ (answers * given) / np.maximum(weights @ given, 1e-9)) * given
    score, root = centred.sum(axis=1) / given.sum(axis=1), np.sqrt(weights)
    design = np.c_[np.ones(len(score)), x]
    score -= design @ np.linalg.lstsq(design * root[:, None], score * root)[0]
    sides = later, ~later
    means = [np.average(score[side], weights=weights[side]) for side in sides]
    sd = np.sqrt(np.average((score - np.where(later, *means)) ** 2, weights=weights))
    squares = weights**2 if sampled else weights
    error = np.sqrt(sum(squares[side].sum() / weights[side].sum() ** 2 for side in sides))
    return abs(means[0] - means[1]) / max(sd, 1e-9), error


def _is_routed(answers: Array, later: Array) -> bool:
    """Whether the total, or some weighting of the answers, all but tells the booklet."""
    from scipy.stats import rankdata

    scores = np.c_[np.ones(len(later)), answers.clip(0), answers == MISSING]
    n, m = later.sum(), (~later).sum()
    for guess in (answers.clip(0).sum(axis=1), scores @ np.linalg.lstsq(scores, later * 1.0)[0]):
        ordered = (rankdata(guess)[later].sum() - n * (n + 1) / 2) / (n * m)
        if max(ordered, 1 - ordered) > _ROUTED:
            return True
    return False
