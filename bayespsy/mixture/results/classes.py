"""What a fit and a posterior both say about the classes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.response_statistics import one_row_each
from bayespsy.core.inputs.frames import as_frame, get_column
from bayespsy.core.inputs.options import generator
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.core.results.display import table
from bayespsy.core.results.plotting import Axes
from bayespsy.mixture.results import plots
from bayespsy.mixture.results.findings import ClassFindings
from bayespsy.mixture.results.simulator import draw_patterns
from bayespsy.mixture.steps import normalise, threshold_index

_GRID = 30


class Classes:
    """Tables and plots by class, for a fit or a posterior. List it after the base with `inner`."""

    @property
    def inner(self) -> ClassFindings:
        raise NotImplementedError

    @property
    def difficulties(self) -> pd.DataFrame:
        """Item by class, or for ratings (item, threshold) by class. Each column sums to zero."""
        return self._by_class(self.inner.means[0], self._items)

    @property
    def score_parameters(self) -> pd.DataFrame:
        """Term by class: the parameters of the score distribution, or of the normal ability.

        Those are a location and a dispersion, log odds against the commonest score, or a mean and
        an sd.
        """
        names = self.inner.estimator.scores.names
        return self._by_class(self.inner.means[1], pd.Index(names, name="term"))

    @property
    def concomitant(self) -> pd.DataFrame:
        """Term by class: the coefficients of the class logits, with those of class 1 zero."""
        return self._by_class(self.inner.means[2], pd.Index(self.inner.data.terms, name="term"))

    @property
    def score_probabilities(self) -> pd.DataFrame:
        """Raw score by class. Each column sums to one.

        A conditional model has no rows for the extreme scores. Under ``"normal"`` they are the
        scores of someone who answers every item.
        """
        own = self.inner.estimator

        def chances(vectors: Array) -> Array:
            return own.scores.probabilities(*own.sample.split(own.point(vectors))[:2])

        values = self.inner.mean(chances, own.steps.size * (own.steps.size + own.scores.depth))
        return self._by_class(values.T, pd.Index(own.scores.raw_scores, name="score"))

    @property
    def class_sizes(self) -> pd.Series:
        """Each class's share of the persons who have one."""
        return pd.Series(self.inner.sizes.copy(), self._labels, name="size")

    @property
    def membership(self) -> pd.DataFrame:
        """Person by class probabilities; NaN for those who have no class."""
        return self._by_class(self.inner.own_membership, self.inner.data.responses.persons)

    @property
    def classes(self) -> pd.Series:
        """Each person's most probable class; missing where `membership` is."""
        return _most_probable(self.membership)

    @property
    def entropy(self) -> float:
        """The relative entropy of `membership`: 1 if each class is certain, 0 if it is a guess."""
        own = self.inner.estimator
        doubt = special.entr(self.inner.unit_membership).sum(axis=0)
        mean = np.average(doubt, weights=own.sample.counts)
        return float(1 - mean / np.log(own.k)) if own.k > 1 else 1.0

    def simulate(self, seed: Any = None) -> pd.DataFrame:
        """New responses from the estimates, or from one draw of a posterior.

        The persons keep their concomitants and their blanks. A conditional model's extreme scorers
        stay as they are, and persons who were left out are absent. A row with a weight is repeated
        so many times.

        Parameters
        ----------
        seed
            Makes the responses repeatable.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> fit.simulate(seed=1).shape
        (1649, 10)
        """
        data, estimator, rng = self.inner.data, self.inner.estimator, generator(seed)
        x, rows = estimator.point(rng.choice(self.inner.vectors)), one_row_each(data.weights, rng)
        codes, members = data.responses.codes[rows].astype(int), data.members[rows]
        sample = estimator.sample_of(data, rows[members], np.ones(members.sum()))
        codes[members] = draw_patterns(sample, x, rng)[0]
        answers = data.responses.as_given(codes, data.responses.persons[rows])
        return answers.mask(codes == MISSING)

    def predict(self, responses: Any, data: Any = None) -> pd.DataFrame:
        """The `membership` of new persons.

        Parameters
        ----------
        responses
            Their responses to the model's items. Other columns are ignored.
        data
            Their concomitants, if the model has any and they are not in ``responses``.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 300, seed=1).responses
        >>> fit = bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=2, seed=1)
        >>> fit.predict(responses.head(3)).shape
        (3, 2)
        """
        persons = self.inner.data.like(responses, data)
        return self._by_class(self.inner.membership(persons), persons.responses.persons)

    def classify(self, responses: Any, data: Any = None) -> pd.Series:
        """The `classes` of new persons. The arguments are those of `predict`.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 300, seed=1).responses
        >>> fit = bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=2, seed=1)
        >>> fit.classify(responses).equals(fit.classes)
        True
        """
        return _most_probable(self.predict(responses, data))

    def class_probabilities(self, concomitant: Any) -> pd.DataFrame:
        """The class probabilities that the concomitants give, before any response is seen.

        This is a prediction, so it runs the formula.

        Parameters
        ----------
        concomitant
            A table of new values. Or the name of one concomitant, to run over its range while the
            other columns of the design stay at their means.

        Examples
        --------
        >>> data = bp.datasets.load("rost2")
        >>> model = bp.RaschMixture(data.iloc[:, :10], 2, concomitant="x1", data=data)
        >>> model.fit(starts=2, seed=1).class_probabilities("x1").shape
        (2, 2)
        """
        persons, design = self.inner.data, self.inner.data.design
        if design is None:
            raise ModelError("The model has no concomitants. Give it some, or see class_sizes.")
        if isinstance(concomitant, str):
            index = _grid(get_column(design.data, concomitant, "the concomitant"))
            designs = (design.on(design.data.assign(**{index.name: value})) for value in index)
            weights = persons.weights[persons.members]
            matrix = np.array([np.average(rows, axis=0, weights=weights) for rows in designs])
        else:
            index, matrix = as_frame(concomitant).index, design.on(concomitant)
        by_class = self.inner.estimator.by_class
        values = self.inner.mean(lambda v: normalise(matrix @ by_class(v)[2], -1)[0], len(matrix))
        return self._by_class(values, index)

    def plot_membership(self, *, root: bool = True, ax: Any = None) -> Any:
        """Plot how `membership` is distributed in each class. Clear classes pile up at 0 and 1.

        Parameters
        ----------
        root
            True for a rootogram, whose bars are as high as the square roots of their counts; False
            for a histogram.
        ax
            The axes to draw on, one for each class.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 300, seed=1).responses
        >>> fit = bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=2, seed=1)
        >>> axes = fit.plot_membership()
        """
        data = self.inner.data
        membership, weights = self.inner.own_membership[data.members], data.weights[data.members]
        return plots.membership(membership, weights, self._captions, root, ax)

    def plot_scores(self, *, ax: Axes | None = None) -> Axes:
        """Plot `score_probabilities`, on the axes ``ax`` if they are given.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 300, seed=1).responses
        >>> ax = bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=2, seed=1).plot_scores()
        """
        rows = self.score_probabilities.rename_axis("raw score")
        return plots.probabilities(rows, self._captions, "probability within the class", ax)

    def plot_concomitant(self, concomitant: str, *, ax: Axes | None = None) -> Axes:
        """Plot `class_probabilities` against the named concomitant, on ``ax`` if it is given.

        Examples
        --------
        >>> data = bp.datasets.load("rost2")
        >>> model = bp.RaschMixture(data.iloc[:, :10], 2, concomitant="x1", data=data)
        >>> ax = model.fit(starts=2, seed=1).plot_concomitant("x1")
        """
        rows = self.class_probabilities(str(concomitant))
        return plots.probabilities(rows, self._captions, "probability of the class", ax)

    @property
    def _labels(self) -> pd.Index:
        return pd.RangeIndex(1, self.inner.estimator.k + 1, name="class")

    @property
    def _items(self) -> pd.Index:
        """The rows of `difficulties`."""
        data = self.inner.data
        return threshold_index(data.responses.items, data.steps)

    def _abilities(
        self, method: str, responses: Any, vectors: Array, notes: list[str], progress: bool | None
    ) -> pd.DataFrame:
        own = self.inner.data.responses
        scored = own if responses is None else own.like(responses)
        values = self.inner.abilities(method, scored.codes, vectors, progress)
        columns = pd.MultiIndex.from_product([self._labels, ["ability", "se"]])
        note = "Each ability is on its class's scale, and holds if the person is in that class."
        rows = values.reshape(len(values), -1)
        return table(rows, [note, *notes], index=scored.persons, columns=columns)

    def _profiles(
        self, rows: pd.DataFrame, easiness: bool, level: float, panels: bool, ax: Any
    ) -> Any:
        label = f"{'easiness' if easiness else 'difficulty'} and {100 * level:g}% interval"
        if self.inner.data.steps.binary:
            return plots.profiles(rows, self._captions, label, panels, ax)
        return plots.thresholds(rows, self._captions, label, ax)

    @property
    def _captions(self) -> list[str]:
        return [f"class {label} ({size:.0%})" for label, size in self.class_sizes.items()]

    def _by_class(self, values: Array, index: pd.Index) -> pd.DataFrame:
        return table(values, index=index.copy(), columns=self._labels)

    def _size_facts(self) -> dict[str, str]:
        sizes = ", ".join(f"{size:.3f}" for size in self.inner.sizes)
        return {"class sizes": sizes} if self.inner.estimator.k > 1 else {}


def _most_probable(membership: pd.DataFrame) -> pd.Series:
    values = membership.to_numpy()
    classes = pd.arrays.IntegerArray(values.argmax(axis=1) + 1, np.isnan(values[:, 0]))
    return pd.Series(classes, membership.index, name="class")


def _grid(column: pd.Series) -> pd.Index:
    """A concomitant's levels, or values spread over its range."""
    values = pd.Index(column.drop_duplicates().sort_values())
    if values.dtype.kind in "fmM" and len(values) > _GRID:
        even = values[0] + (values[-1] - values[0]) * pd.Index(np.linspace(0, 1, _GRID))
        return values[values.get_indexer(even, method="nearest")].unique()
    return values
