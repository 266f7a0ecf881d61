"""The joint uncertainty of two equatings' estimates, which may rest on the same persons."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array, replace
from bayespsy.equating.sources.source import Source, Units, square_root
from bayespsy.equating.sources.uncertainty import Estimates, linear_estimates, paired_draws

Sums = list[tuple[str, ...]]


class Summed(NamedTuple):
    """A source, and the lists of its items that its equating sums."""

    source: Source
    sums: Sums


def of_the_same_persons(
    first: Estimates, second: Estimates, sums: Sequence[tuple[Summed, Summed]]
) -> list[Estimates] | None:
    """Two equatings' estimates, varying together; None unless each group is the same in both."""
    rows: Any
    if first.stream_numbers == second.stream_numbers:
        found = {
            k: _joint_factors(*sums[first.stream_numbers.index(k)]) for k in first.stream_numbers
        }
        pairs: list[Any] = [found[k] for k in first.stream_numbers]
        rows, streams = (
            None if None in pairs else list(zip(*pairs, strict=True)),
            first.stream_numbers,
        )
    elif first.stream_numbers == (0, 0):
        rows, streams = _concurrent_and_separate(sums), (0, 0)
    elif second.stream_numbers == (0, 0):
        found_rows, streams = _concurrent_and_separate([pair[::-1] for pair in sums]), (0, 0)
        rows = found_rows and found_rows[::-1]
    else:
        return None
    return rows and [
        linear_estimates(replace(each, kind="joint sandwich", streams=streams), own)
        for each, own in zip((first, second), rows, strict=True)
    ]


def _concurrent_and_separate(sums: Sequence[tuple[Summed, Summed]]) -> list[list[Any]] | None:
    """One calibration of both forms, beside one of each form's takers.

    A form's takers are those who answered an item that the other form lacks.
    """
    units = sums[0][0].source.units()
    forms = [set(pair[0].source.calibration.labels) for pair in sums]
    took = [
        (units.outcomes[list(x - y)] >= 0).any(axis=1).to_numpy() for x, y in (forms, forms[::-1])
    ]
    pairs: list[Any] = [
        _joint(units.among(mask), part.sums, alone.source.units(), alone.sums)
        for mask, (part, alone) in zip(took, sums, strict=True)
    ]
    if None in pairs or (took[0] & took[1]).any():
        return None
    others = square_root(
        (units.influence.T * units.among(~took[0] & ~took[1]).squares) @ units.influence
    )
    if others is None or any(factor is None for pair in pairs for factor in pair):
        return [[None, None], [None, None]]
    together = np.vstack([pairs[0][0], pairs[1][0], others])
    apart = np.pad(block_diag(pairs[0][1], pairs[1][1]), ((0, len(others)), (0, 0)))
    return [[together, together], np.split(apart, [pairs[0][1].shape[1]], axis=1)]


def _joint_factors(first: Summed, second: Summed) -> list[Array | None] | None:
    return _joint(first.source.units(), first.sums, second.source.units(), second.sums)


def _joint(one: Units, sums: Sums, other: Units, other_sums: Sums) -> list[Array | None] | None:
    """Factors of two fits' joint covariance; None unless they are of the same persons.

    That covariance is the sum over persons of the products of their influence on each.
    """
    if (theirs := _coarser(one, other, sums)) is not None:
        mine, squares = np.arange(len(theirs)), one.squares
    elif (found := _coarser(other, one, other_sums)) is not None:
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
        return _joint_factors(last, following)
    except ModelError:  # A posterior or a table of parameters has no persons to match.
        return None


def _paired_rows(first: Estimates, second: Estimates) -> tuple[list[Array], list[Array]]:
    """Two bootstraps with one seed move together, so the second's replicates are shuffled."""
    if first.linear:
        return [*first.rows], [*second.rows]
    size = min(len(first.rows[0]), len(second.rows[0]))
    order = np.random.default_rng(len(first.sources)).permutation(size)
    return [rows[:size] for rows in first.rows], [rows[order] for rows in second.rows]


def _coarser(fine: Units, coarse: Units, sums: Sums) -> Array | None:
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
    # In a calibration of several groups, one outcome may be that of several units.
    if view.shape[1] != targets.shape[1] or targets.duplicated().any():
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
