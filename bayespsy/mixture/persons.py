"""Read a mixture's persons: their responses, their covariates, and who is left out."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.formula import (
    Design,
    build_design,
    expand_dot,
    read_variables,
    refuse_collinear,
)
from bayespsy.core.inputs.frames import align, as_frame, clean_name, get_column
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.inputs.responses import MISSING, Responses, distinct_patterns, read_responses
from bayespsy.core.inputs.responses.weights import Weighting, with_mean_one
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.mixture.checks import refuse_stray_codes, refuse_uninformative, warn_of_unlinked_items
from bayespsy.mixture.steps import Steps


class Units(NamedTuple):
    """Equal persons, merged: first the members, then one unit for each kind of extreme scorer."""

    of_person: Array  # -1 for a person who does not count
    counts: Array
    example: Array  # one of the unit's persons


class Persons(Record, tag="mixture-persons"):
    """Checked data.

    ``complete`` marks the persons who have all covariates, and the responses that the model needs:
    all if it is ``conditional``, and otherwise one. Apart from a conditional model's extreme
    scorers, they are the `members` of the classes, and the rows of ``design``.
    """

    responses: Responses = saved("responses")
    complete: Array = saved("complete")
    design: Design | None = saved("design")
    #: Whether the responses came with an index, by which other tables are then matched.
    indexed: bool = saved("indexed")
    conditional: bool = saved("conditional", default=True)

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.responses.categories.astype(np.intp) - 1)

    @property
    def threshold_labels(self) -> tuple[str, ...]:
        labels, steps = self.responses.labels, self.steps
        if steps.binary:
            return labels
        return tuple(f"{labels[j]}, {h}" for j, h in zip(steps.item, steps.height, strict=True))

    def kinds(self, codes: Array) -> Array:
        """0 for a member's pattern; 1 and 2 for the lowest and the highest, if those are apart."""
        scores = codes.sum(axis=1, dtype=np.intp)
        return ((scores == 0) + 2 * (scores == self.steps.size)) * self.conditional

    @cached_property
    def weights(self) -> Array:
        return self.responses.weights * self.complete

    @cached_property
    def scores(self) -> Array:
        return self.responses.codes.sum(axis=1, dtype=np.intp)

    @cached_property
    def members(self) -> Array:
        return self.complete & (self.kinds(self.responses.codes) == 0)

    @property
    def counted(self) -> Array:
        return self.members & (self.weights > 0)

    @property
    def covariates(self) -> Array:
        return np.ones((self.members.sum(), 1)) if self.design is None else self.design.matrix

    @property
    def terms(self) -> tuple[str, ...]:
        return ("Intercept",) if self.design is None else self.design.columns

    @cached_property
    def units(self) -> Units:
        unit, counted = np.full(len(self.weights), -1), self.weights > 0
        members = self.members & counted
        unit[members] = distinct_patterns(self.responses.codes[members], self.weights[members])[2]
        if self.design is not None:
            rows = np.c_[unit[members], self.design.matrix[counted[self.members]]]
            unit[members] = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        for score in (0, self.steps.size):
            unit[counted & ~members & (self.scores == score)] = unit.max() + 1
        example = np.empty(unit.max() + 1, np.intp)
        example[unit[counted]] = np.flatnonzero(counted)
        return Units(unit, np.bincount(unit[counted], self.weights[counted]), example)

    def by_unit(self, membership: Array) -> Array:
        """From person by class to class by unit: the mean of each unit of members."""
        unit, weights = self.units.of_person[self.counted], self.weights[self.counted]
        sums = [np.bincount(unit, row) for row in membership[self.counted].T * weights]
        return np.array(sums) / np.bincount(unit, weights)

    def spans(self, other: "Persons") -> bool:
        """Whether the columns of these concomitants give all those of the other's."""
        wide = self.covariates[self.counted[self.members]]
        constant = (other.covariates == other.covariates[0]).all()
        narrow = np.ones((len(wide), 1)) if constant else _in_order_of(self, other)
        axes, narrow = np.linalg.qr(wide)[0], np.linalg.qr(narrow)[0]
        return bool(np.linalg.norm(narrow - axes @ (axes.T @ narrow)) < 1e-6)

    def like(self, responses: Any, data: Any) -> "Persons":
        """New persons, read as these were."""
        new, indexed = self.responses.like(responses), _is_indexed(responses)
        complete = _answered_enough(new, self.conditional, "have no class")
        if self.design is None:
            return Persons(new, complete, None, indexed, self.conditional)
        frame = _rows_of(responses if data is None else data, new.persons, "data", indexed)
        matrix = self.design.on(frame)
        complete = _with_covariates(complete, ~np.isnan(matrix).any(axis=1), new, "have no class")
        persons = Persons(new, complete, None, indexed, self.conditional)
        return replace(persons, design=replace(self.design, matrix=matrix[persons.members]))

    def notes(self) -> list[str]:
        """What a summary says of the coding, and of the persons who are left out."""
        notes = self.responses.notes()
        if left_out := int((~self.complete).sum()):
            notes.append(f"Left out for missing values: {count(left_out, 'person')}.")
        return notes


def read_persons(
    responses: Any,
    concomitant: Any,
    data: Any,
    weighting: Weighting,
    categories: Any,
    conditional: bool,
) -> Persons:
    """Check the data of a mixture. The name of the weights is looked up in both tables."""
    frame, indexed = as_frame(responses, "responses", prefix="item"), _is_indexed(responses)
    given, argument = weighting.given, weighting.argument
    if weighting.named and data is not None and clean_name(given) not in frame.columns:
        given = get_column(_rows_of(data, frame.index, "data", indexed), given, argument)
    elif isinstance(given, pd.Series) and not indexed:
        given = given.to_numpy()
    weighting = replace(weighting, given=given)
    checked = read_responses(frame, weighting, categories, binary=False, model="Rasch")
    refuse_stray_codes(checked)
    complete = _answered_enough(checked, conditional, "are left out")
    if concomitant is not None:
        if not isinstance(concomitant, str):
            raise ModelError("concomitant is a formula, such as 'gender + age', read from data=.")
        if data is None and concomitant.strip("~ ") != "1":
            raise ModelError(f"Pass the table that holds {concomitant!r} as data=.")
        covariates = frame if data is None else _rows_of(data, frame.index, "data", indexed)
        concomitant = expand_dot(concomitant, [x for x in covariates if x not in frame])
        variables = read_variables(concomitant, covariates)
        known = variables.notna().to_numpy().all(axis=1)
        complete = _with_covariates(complete, known, checked, "are left out")
    if checked.sampled:
        checked = replace(checked, weights=with_mean_one(checked.weights * complete))
    persons = Persons(checked, complete, None, indexed, conditional)
    refuse_uninformative(checked, persons.counted, conditional)
    if not conditional:
        warn_of_unlinked_items(checked, persons.counted)
    if concomitant is None:
        return persons
    design = build_design(concomitant, variables[persons.members])
    refuse_collinear(design.matrix[checked.weights[persons.members] > 0], design.columns)
    return replace(persons, design=design)


def read_init(init: Any, persons: Persons, k: int) -> Array:
    """The user's classes or class probabilities, as person by class; uniform where missing."""
    if isinstance(init, str):
        raise DataError(f"init is each person's class or class probabilities, not {init!r}.")
    index = persons.responses.persons
    frame = _rows_of(init, index, "init", persons.indexed)
    if frame.shape[1] == 1:
        codes, labels = pd.factorize(frame.iloc[:, 0].where(persons.members), sort=True)
        if len(labels) != k:
            raise DataError(
                f"init names {count(len(labels), 'class')} ({listing(labels)}) among the persons "
                f"who have one, but k is {k}. Put someone in each of {count(k, 'class')}."
            )
        return np.vstack([np.eye(k), np.full(k, 1 / k)])[codes]
    if frame.shape[1] != k:
        raise DataError(f"init has {frame.shape[1]} columns. Give one for each of the {k} classes.")
    values = np.column_stack([as_numbers(column) for _, column in frame.items()])
    values[np.isnan(values).all(axis=1) | ~persons.members] = 1 / k
    if (bad := ~(values >= 0).all(axis=1) | (np.abs(values.sum(axis=1) - 1) > 0.02)).any():
        raise DataError(
            f"Row {quote(index[bad.argmax()])} of init is {listing(values[bad.argmax()])}. Give "
            "probabilities that sum to one for each person."
        )
    return values


def _in_order_of(target: Persons, persons: Persons) -> Array:
    """The covariates of the counted persons, in the order that they have in other data."""
    ours, theirs = persons.counted, target.counted
    index, wanted = persons.responses.persons[ours], target.responses.persons[theirs]
    by_label = index.is_unique and not index.equals(wanted)
    rows = index.get_indexer(wanted) if by_label else np.arange(len(index))
    if (rows < 0).any() or not np.array_equal(persons.scores[ours][rows], target.scores[theirs]):
        raise ModelError(
            "The fits' rows cannot be matched, so their concomitants cannot be compared. Fit both "
            "to the same table."
        )
    return persons.covariates[ours[persons.members]][rows]


def _is_indexed(table: Any) -> bool:
    return isinstance(table, pd.DataFrame | pd.Series)


def _rows_of(table: Any, index: pd.Index, what: str, by_index: bool) -> pd.DataFrame:
    """A table with the responses' rows: matched by index if both have one, or else by position."""
    frame = as_frame(table, what)
    if by_index and _is_indexed(table):
        return align(frame, index, what)
    if len(frame) != len(index):
        raise DataError(
            f"There are {count(len(frame), 'row')} in {what} but {len(index):,} in the responses. "
            "Select the same rows from both."
        )
    return frame.set_axis(index)


def _answered_enough(responses: Responses, conditional: bool, fate: str) -> Array:
    missing = responses.codes == MISSING
    if not conditional:
        return ~missing.all(axis=1)
    if (partial := missing.any(axis=1) & ~missing.all(axis=1)).any():
        most = responses.items[int(missing[partial].sum(axis=0).argmax())]
        warn(
            DataWarning(
                f"{partial.sum():,} of {count(len(partial), 'person')} have missing responses "
                f"(first: row {quote(responses.persons[partial.argmax()])}; most often item "
                f"{quote(most)}) and {fate}: this score model needs each person's whole score. "
                'scores="normal" uses everyone. If a blank is a wrong answer, score it so.'
            )
        )
    return ~missing.any(axis=1)


def _with_covariates(complete: Array, known: Array, responses: Responses, fate: str) -> Array:
    if (lost := complete & ~known).any():
        warn(
            DataWarning(
                f"{lost.sum():,} of {count(len(lost), 'person')} have a missing concomitant "
                f"(first: row {quote(responses.persons[lost.argmax()])}) and {fate}."
            )
        )
    return complete & known
