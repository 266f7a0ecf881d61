"""The door to Rasch mixtures."""

from functools import partial
from typing import Any

from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, count, flag, generator, real_number, whole_number
from bayespsy.core.inputs.responses.weights import describe_sampled, read_weighting
from bayespsy.core.model import Model, from_spec
from bayespsy.core.record import Record, fill, replace
from bayespsy.mixture.estimation.estimator import Estimator, solve_without_small_classes
from bayespsy.mixture.estimation.labelling import ClassLabelling
from bayespsy.mixture.estimation.search import STARTS
from bayespsy.mixture.estimation.solver import MAX_ITER
from bayespsy.mixture.persons import read_init, read_persons
from bayespsy.mixture.results.estimate import MixtureEstimate, MixtureJobs
from bayespsy.mixture.results.fit import MixtureFit
from bayespsy.mixture.results.posterior import MixturePosterior
from bayespsy.mixture.results.simulator import Simulator
from bayespsy.mixture.scores import SCORE_MODELS
from bayespsy.mixture.spec import Spec, read_k

_PRIORS = {
    "difficulty": Prior("Normal", mu=0, sigma=3),
    "score": Prior("Normal", mu=0, sigma=5),
    "ability_mean": Prior("Normal", mu=0, sigma=3),
    "ability_sd": Prior("LogNormal", mu=0, sigma=1),
    "concomitant": Prior("Normal", mu=0, sigma=2.5),
}
_PRIOR_REMARKS = {
    "difficulty": "summing to zero in each class",
    "concomitant": "on whitened columns, summing to zero over the classes",
}


def solve(
    self: "RaschMixture",
    starts: int | None = None,
    init: Any = None,
    min_class_size: float = 0.0,
    max_iter: int = MAX_ITER,
    seed: Any = None,
    n_jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> MixtureFit:
    """The door's ``_solve``, which the choice of k calls too, since it does not warn."""
    if starts is None:
        starts = STARTS if init is None else 0
    options = {
        "starts": whole_number(starts, "starts", int(init is None), 100_000),
        "max_iter": whole_number(max_iter, "max_iter"),
        "rng": generator(seed),
    }
    if real_number(min_class_size, "min_class_size", 0, closed=True) >= 1:
        raise ModelError("min_class_size is a share of the persons, such as 0.05: give it below 1.")
    estimator = self.inner.estimator
    if init is not None:
        init = estimator.data.by_unit(read_init(init, estimator.data, estimator.k))
    options |= {"n_jobs": n_jobs, "client": client, "progress": progress}
    spec, found = solve_without_small_classes(estimator, min_class_size, init, **options)
    return MixtureFit(from_spec(type(self), spec) if found.dropped else self, found)


class RaschMixture(Model[Spec, MixtureFit, MixturePosterior], tag="rasch-mixture"):
    """Latent classes of persons, in each of which a Rasch model holds (Rost 1990).

    Ratings are partial credit items (Rost 1991). Unless ``scores="normal"``, abilities are
    conditioned out: persons with the lowest or highest possible score belong to no class, and
    persons with missing responses are left out with a warning.

    Parameters
    ----------
    responses
        A DataFrame or array of binary responses or ratings: one row a person and one column an
        item. Items may differ in their numbers of categories.
    k
        The number of classes. One class is the conditional Rasch model.
    scores
        Each class's distribution of raw scores: ``"saturated"`` has a probability for each
        score, and ``"meanvar"`` a location and a dispersion. ``"normal"`` gives each class a
        normal ability instead, and uses every person, whatever they left out. Its criteria do not
        compare with those of the other two.
    concomitant
        A formula such as ``"gender + anger"``, for a multinomial logit of the class.
    data
        The table that holds the concomitants, with the rows of ``responses``.
    restricted
        Whether all classes share one score distribution, so that they differ only in their items.
    weights
        How many persons each row stands for: an array, or a column of ``responses`` or ``data``.
    sampling_weights
        In place of ``weights``, each person's inverse probability of selection, on any scale.
        Standard errors, `anova`, AIC and BIC then allow for the weighting.
    categories
        An item's answers from lowest to highest: one list for all items, or a mapping by item.
        If most items are binary, the others must be declared here.
    priors
        A `Prior` for any of ``difficulty``, ``score`` and ``concomitant``. Under ``"normal"``,
        ``ability_mean`` and ``ability_sd`` take the place of ``score``.

    Notes
    -----
    `fit` takes these options.

    starts
        The number of random starts: 40, or none if ``init`` is given. With 20 or more, the worse
        half start again from near the best while they disagree.
    init
        A start of your own: each person's class, or a person by class table of probabilities.
    min_class_size
        A share of the persons. While the best solution has a smaller class, that class is dropped,
        with a warning, and the rest are fitted again.
    max_iter
        The most iterations from one start, 500 by default.
    seed
        Makes the starts repeatable.
    n_jobs, client, progress
        Run the starts in parallel, here or on a Dask cluster, and show progress.

    Examples
    --------
    >>> data = bp.datasets.load("rost2")
    >>> fit = bp.RaschMixture(data.filter(like="Item"), 2, scores="meanvar").fit(starts=3, seed=1)
    >>> round(fit.bic, 1)
    17840.2
    """

    _posterior_type = MixturePosterior
    _solve = solve

    def __init__(
        self,
        responses: Any,
        k: int,
        *,
        scores: str = "saturated",
        concomitant: str | None = None,
        data: Any = None,
        restricted: bool = False,
        weights: Any = None,
        sampling_weights: Any = None,
        categories: Any = None,
        priors: Any = None,
    ) -> None:
        k, scores = read_k(k), choose(scores, SCORE_MODELS, "score distribution")
        restricted = flag(restricted, "restricted")
        weighting = read_weighting(weights, sampling_weights)
        conditional = SCORE_MODELS[scores].conditional
        persons = read_persons(responses, concomitant, data, weighting, categories, conditional)
        spec = Spec(k, scores, restricted, persons)
        fill(self, _spec=replace(spec, priors=read_priors(priors, Estimator(spec).layout)))

    @property
    def k(self) -> int:
        """The number of classes."""
        return self._spec.k

    @property
    def scores(self) -> str:
        """The model of each class's raw scores."""
        return self._spec.scores

    @property
    def restricted(self) -> bool:
        """Whether all classes share one score distribution."""
        return self._spec.restricted

    def _assemble(self) -> MixtureJobs:
        own = Estimator(self._spec)
        defaults = {p.name: _PRIORS[p.name] for p in own.layout}
        recipe = own.layout, partial(_build, own), defaults.copy, own.spec.priors, _PRIOR_REMARKS
        simulator, cells = Simulator(own), own.sample.patterns.size
        classes: dict[str, Any] = {"needs_start": own.k > 1, "labelling": ClassLabelling(own)}
        stride = None if own.scores.conditional else own.stride
        graph = Graph(
            *recipe, simulator, cells, target_accept=0.9, tune=300, stride=stride, **classes
        )
        jobs = Description(own), own, graph, simulator, own
        return MixtureJobs(
            *jobs, refuse_comparison=own.refuse_unless_comparable, fit_spec=_fit_spec
        )


class Description(Record):
    estimator: Estimator

    def title(self) -> str:
        return f"Rasch mixture, {count(self.estimator.k, 'class')}"

    def facts(self) -> dict[str, str]:
        own, spec = self.estimator, self.estimator.spec
        persons = f"{round(own.counts.sum(), 2):,.10g}"
        if own.sampled:
            persons = describe_sampled(own.data.weights)
        if extreme := own.extreme_counts.sum():
            persons += f" (in no class: {count(round(extreme, 2), 'extreme scorer')})"
        items, sizes = str(len(own.steps.tops)), sorted(set(own.steps.tops + 1))
        if not own.steps.binary:
            items += f", with {sizes[0]}{f' to {sizes[-1]}' if sizes[1:] else ''} categories"
        facts = {"persons": persons, "items": items, "scores": spec.scores + own.scores.remark}
        if spec.restricted:
            facts["scores"] += ", shared by the classes"
        if spec.data.design and spec.k > 1:
            facts["concomitant"] = spec.data.design.formula
        return facts

    def notes(self) -> list[str]:
        return self.estimator.data.notes()


def _fit_spec(spec: Spec, **options: Any) -> MixtureEstimate:
    return from_spec(RaschMixture, spec).fit(**options).inner


def _build(estimator: Estimator, builder: Any) -> None:
    from bayespsy.mixture.graph import build

    build(estimator, builder)
