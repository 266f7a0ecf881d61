"""The joint uncertainty of two equatings' estimates, which may rest on the same persons."""

from typing import NamedTuple

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.equating.sources.source import Source, Units, square_root
from bayespsy.equating.sources.uncertainty import Estimates, linear_estimates, paired_draws


class Summed(NamedTuple):
    """A source, and the lists of its items that its equating sums."""

    source: Source
    sums: list[tuple[str, ...]]


def joint_factors(first: Summed, second: Summed) -> list[Array | None] | None:
    """Factors of two fits' joint covariance; None unless they are of the same persons.

    That covariance is the sum over persons of the products of their influence on each.
    """
    one, other = first.source.units(), second.source.units()
    if (theirs := _coarser(one, other, first.sums)) is not None:
        mine, squares = np.arange(len(theirs)), one.squares
    elif (found := _coarser(other, one, second.sums)) is not None:
        mine, theirs, squares = found, np.arange(len(found)), other.squares
    elif (rows := _by_row(one, other)) is not None:
        mine, theirs, squares = rows
    else:
        return None
    influence = np.hstack([one.influence[mine], other.influence[theirs]])
    factor = square_root((influence.T * squares) @ influence)
    return [None, None] if factor is None else [*np.split(factor, [one.influence.shape[1]], axis=1)]


def in_succession(
    first: Estimates, second: Estimates, last: Summed, following: Summed
) -> Estimates:
    """The groups of both. ``last`` and ``following`` took the form that joins the two steps."""
    sources, remarks = first.sources + second.sources, (*first.remarks, *second.remarks)
    remarks = tuple(dict.fromkeys(remarks))
    averaged = first.averaged and second.averaged
    twins = {
        second.stream_numbers[j]: i
        for j, other in enumerate(second.sources)
        for i, one in enumerate(first.sources)
        if (one.moves_with(other) if averaged else one.rests_on(other))
    }
    own, fresh = first.stream_numbers, max(first.stream_numbers) + 1
    streams = [*own, *(own[twins[k]] if k in twins else fresh + k for k in second.stream_numbers)]
    if averaged:
        return paired_draws(Estimates(sources, remarks, "posterior", (), tuple(streams)), None)
    joint = None if second.stream_numbers[0] in twins else _try_joint(last, following)
    if joint or first.kind != second.kind:
        first, second = first.linearised(), second.linearised()
    mine, theirs = _paired_rows(first, second)
    pairs = zip(second.stream_numbers, theirs, strict=True)
    rows: list[Array | None] = [*mine, *(mine[twins[k]] if k in twins else x for k, x in pairs)]
    kinds = [*first.kind.split(" and "), *second.kind.split(" and ")]
    if joint:
        factors = dict(zip(streams[len(mine) - 1 :], joint, strict=False))
        rows = [factors.get(number, x) for number, x in zip(streams, rows, strict=True)]
        streams = [min(factors) if number in factors else number for number in streams]
        kinds.append("joint sandwich")
    if "none" in kinds:
        rows = [None] * len(rows)
    together = Estimates(sources, remarks, " and ".join(dict.fromkeys(kinds)), (), tuple(streams))
    return linear_estimates(together, rows)


def _try_joint(last: Summed, following: Summed) -> list[Array | None] | None:
    try:
        return joint_factors(last, following)
    except ModelError:  # A posterior or a table of parameters has no persons to match.
        return None


def _paired_rows(first: Estimates, second: Estimates) -> tuple[list[Array], list[Array]]:
    """Two bootstraps with one seed move together, so the second's replicates are shuffled."""
    if first.linear:
        return [*first.rows], [*second.rows]
    size = min(len(first.rows[0]), len(second.rows[0]))
    order = np.random.default_rng(len(first.sources)).permutation(size)
    return [rows[:size] for rows in first.rows], [rows[order] for rows in second.rows]


def _coarser(fine: Units, coarse: Units, sums: list[tuple[str, ...]]) -> Array | None:
    """The coarse unit for each fine one, if they hold the same persons.

    Fine outcomes are written as the coarse ones are: as some of their columns, or as totals.
    """
    outcomes, targets = fine.outcomes, coarse.outcomes
    if set(targets) <= set(outcomes):
        view = outcomes[list(targets)].to_numpy()
    elif sums and targets.shape[1] <= 2:
        totals = [outcomes[list(s)].clip(lower=0).to_numpy(int).sum(axis=1) for s in sums]
        view = np.column_stack(totals[: targets.shape[1]])
    else:
        return None
    if view.shape[1] != targets.shape[1]:
        return None
    row = np.unique(np.vstack([targets.to_numpy(), view]), axis=0, return_inverse=True)[1].ravel()
    theirs, mine = row[: len(targets)], row[len(targets) :]
    tallies = (
        np.bincount(mine, fine.squares, len(row)),
        np.bincount(theirs, coarse.squares, len(row)),
    )
    place = np.zeros(len(row), int)
    place[theirs] = np.arange(len(targets))
    return place[mine] if np.allclose(*tallies) else None


def _by_row(one: Units, other: Units) -> tuple[Array, Array, Array] | None:
    """Each row's unit in both, if the rows agree in their common items or their first score."""
    common = [name for name in one.outcomes if name in other.outcomes and name != 1]
    mine, theirs = one.counted, other.counted
    if not common or not mine.index.equals(theirs.index):
        return None
    units = mine["unit"].to_numpy(), theirs["unit"].to_numpy()
    answers = one.outcomes[common].to_numpy()[units[0]], other.outcomes[common].to_numpy()[units[1]]
    if np.array_equal(*answers) and np.allclose(mine["square"], theirs["square"]):
        return *units, mine["square"].to_numpy()
    return None
