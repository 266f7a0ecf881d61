"""The doors to item response models: fit one to responses, or simulate responses from one."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import generator, real_number, whole_number
from bayespsy.core.inputs.responses import read_responses
from bayespsy.core.inputs.responses.roster import Roster
from bayespsy.core.inputs.responses.sheets import MAX_BANK
from bayespsy.core.inputs.responses.tables import read_long
from bayespsy.core.inputs.responses.weights import read_weighting
from bayespsy.core.jobs import Jobs
from bayespsy.core.model import Model
from bayespsy.core.record import fill, replace
from bayespsy.irt.background import long_background, read_data, read_population, without_background
from bayespsy.irt.booklets import check_design
from bayespsy.irt.calibration import read_abilities, read_items
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.estimation.simulator import Simulator
from bayespsy.irt.estimation.solving.solver import MAX_ITER, TOLERANCE
from bayespsy.irt.formats import Formats, read_model
from bayespsy.irt.restrictions import fixed_sizes, read_structure, with_sizes_of
from bayespsy.irt.results.fit import IRTFit
from bayespsy.irt.results.posterior import IRTPosterior
from bayespsy.irt.spec import Spec, Structure

#: The most items times categories of the longest.
MAX_CELLS = 100_000
#: The most of those times the parameters that a category depends on.
MAX_DERIVATIVES = 1_000_000


class IRT(Model[Spec, IRTFit, IRTPosterior], tag="irt"):
    """An item response model with one ability, which is normal in each group.

    A binary item has P(correct) = c + (1 - c) logistic(a (θ - b)), with no factor 1.7.

    Parameters
    ----------
    responses
        One row a person and one column an item, with NaN where there is no answer; or one column
        of strings, with a character for each item.
    model
        ``"rasch"`` (a = 1, with ``ability_sd``), ``"1pl"`` (one a), ``"2pl"``, ``"3pl"``, ``"grm"``
        (graded response), ``"gpcm"`` (generalised partial credit), ``"pcm"`` (partial credit, with
        a = 1) or ``"rsm"`` (rating scale: a = 1, and thresholds b + tau). A pair such as
        ``"3pl+gpcm"`` gives binary items the first and the others the second. A mapping gives
        each item its own.
    groups
        Each person's group: a column of ``data``, or one value for each row. The first level is
        the reference, and the others get an ``ability_mean`` and an ``ability_sd``.
    regression
        Covariates of ability, such as ``"age + sex"``. Numeric columns are centred at their means.
    data
        The table that ``groups`` and ``regression`` read, with the rows of ``responses``. Without
        it, the columns that they name are taken out of ``responses``.
    long
        For a table with one row an answer: the names of its person, item and response columns.
        Persons and items are then sorted, as by a pivot. Groups, covariates and weights are its
        other columns, or those of ``data``, which is indexed by person or has that column.
    weights
        How many persons each row stands for: a column's name, or one value for each row.
    sampling_weights
        In place of ``weights``, each person's inverse probability of selection, on any scale.
        Standard errors, `anova`, AIC and BIC then allow for the weighting.
    categories
        An item's answers from lowest to highest: one list for all items, or a mapping by item.
        Numbers that rise in equal steps are also the scores; any other list is scored 0, 1, ....
    fixed
        Parameters to hold at known values: rows of an earlier fit's ``items``, or a dict such as
        ``{"c": 0.2}``, ``{"b": {"q1": 0.5}}``, ``{("b", "q1"): 0.5}`` or ``{"q1": {"b": 0.5}}``.
        If these set the scale, as anchor items do, ``ability_mean`` and ``ability_sd`` are
        estimated, unless they are fixed too. If all slopes are fixed, ``ability_sd`` is.
        With groups, those two are the reference's; ``{"ability_sd": {"girl": 1}}`` fixes another's.
    tied
        Parameters that items share: ``"c"`` for one value for all, or groups such as
        ``{"a": [["q1", "q2"], ["q3", "q4"]]}``.
    priors
        Priors by parameter, for ``fit("map")`` and ``sample()``. Printing the model shows them.

    Notes
    -----
    `fit` takes the options ``tol`` (5e-8) and ``max_iter`` (500).

    Examples
    --------
    >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p"), "2pl").fit()
    >>> round(fit.loglik, 3)
    -16242.276
    >>> anchored = bp.IRT(bp.datasets.load("neat_2pl_q"), fixed=fit.items.loc["A01":]).fit()
    >>> list(anchored.params.index.unique("parameter"))
    ['a', 'b', 'ability_mean', 'ability_sd']
    """

    _posterior_type = IRTPosterior

    def __init__(
        self,
        responses: Any,
        model: Any = "2pl",
        *,
        groups: Any = None,
        regression: str | None = None,
        data: Any = None,
        long: Any = None,
        weights: Any = None,
        sampling_weights: Any = None,
        categories: Any = None,
        fixed: Any = None,
        tied: Any = None,
        priors: Any = None,
    ) -> None:
        chosen, weighting = read_model(model), read_weighting(weights, sampling_weights)
        grouped = groups is not None or regression is not None
        if long is not None:
            responses = read_long(as_frame(responses, "responses"), long)
            roster = Roster(responses, data)
            weighting = replace(weighting, given=roster.values(weighting.given, weighting.argument))
            known, groups = long_background(roster, groups, regression)
        elif grouped or data is not None:
            frame = as_frame(responses, "responses", prefix="item")
            known = read_data(data, frame)
            if weighting.named and weighting.given not in frame and weighting.given in known:
                weighting = replace(weighting, given=known[weighting.given].to_numpy())
            responses = without_background(frame, groups, regression) if grouped else responses
        answers = read_responses(
            responses,
            weighting,
            categories,
            binary=not chosen.widest.ratings,
            model=chosen.widest.adjective,
            sizes=fixed_sizes(fixed),
            most=MAX_BANK,
        )
        formats, population = chosen.formats(answers.labels, answers.categories), None
        answers = with_sizes_of(formats, answers)
        _refuse_many_categories(formats, int(answers.categories.max()))
        if grouped:
            population = read_population(answers, known, groups, regression)
        structure = read_structure(formats, answers, fixed, tied, population)
        if answers.sampled:
            structure.refuse_large("Allowing for sampling weights")
        spec = Spec(answers, structure, read_priors(priors, structure.layout))
        check_design(spec)
        fill(self, _spec=spec)

    @property
    def kind(self) -> str:
        """The name of the model, such as ``"2pl"``."""
        return self._spec.structure.kind

    def _assemble(self) -> Jobs[Estimator]:
        spec, estimator = self._spec, Estimator(self._spec)
        build, defaults = partial(_build, estimator), partial(_default_priors, spec.structure)
        remarks = {"b": "in order within an item"} if spec.structure.model.ordered.any() else {}
        simulator, cells = Simulator(estimator), math.prod(spec.responses.sheet.shape)
        recipe = estimator.layout, build, defaults, spec.priors, remarks, simulator, cells
        graph = Graph(*recipe, stride=estimator.stride, refuse_large=estimator.refuse_large_graph)
        if "c" in estimator.layout:
            graph = replace(graph, target_accept=0.9, tune=500)
        return Jobs(spec, estimator, graph, simulator, estimator)

    def _solve(self, tol: float = TOLERANCE, max_iter: int = MAX_ITER) -> IRTFit:
        settings = real_number(tol, "tol", 0), whole_number(max_iter, "max_iter")
        return IRTFit(self, self.inner.estimator.solve(*settings))


def simulate_irt(
    items: Any,
    n: int | None = None,
    model: Any = None,
    *,
    ability: Any = None,
    mean: float = 0.0,
    sd: float = 1.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate responses to items with known parameters.

    Parameters
    ----------
    items
        A table like a fit's ``items``, or a dict of its columns: ``a`` (1 by default), ``b`` and
        perhaps ``c``. Ratings have ``b1``, ``b2``, ..., with NaN beyond an item's categories.
        A mixed test has the column ``model``.
    n
        The number of persons, whose abilities are drawn from a normal distribution.
    model
        As in `IRT`. It is needed only for ratings, to choose ``"grm"`` or ``"gpcm"``.
    ability
        The persons' abilities, in place of ``n``.
    mean, sd
        The distribution of the abilities that are drawn.
    seed
        Makes the responses repeatable.

    Returns
    -------
    DataFrame
        One row a person and one column an item, scored from 0.

    Examples
    --------
    >>> bp.simulate_irt({"a": [1.0, 1.5, 0.8], "b": [-1, 0, 1]}, 500, seed=1).shape
    (500, 3)
    """
    parameters, rng = read_items(items, model), generator(seed)
    if (n is None) == (ability is None):
        raise ModelError("Give either n, the number of persons, or each person's ability.")
    if ability is None:
        mean, sd = real_number(mean, "mean"), real_number(sd, "sd", 0)
        theta = rng.normal(mean, sd, whole_number(n, "n"))
    else:
        theta = read_abilities(ability)
    index = ability.index if isinstance(ability, pd.Series) else None
    return pd.DataFrame(parameters.draw(theta, rng), index, list(parameters.labels), int)


def _refuse_many_categories(formats: Formats, categories: int) -> None:
    items = len(formats.models)
    sizes = f"There are {items:,} items with up to {categories} categories"
    if items * categories > MAX_CELLS:
        raise ModelError(
            f"{sizes}, and the limit on their product is {MAX_CELLS:,}. Merge categories."
        )
    if items * (categories + formats.band(categories).size) > MAX_DERIVATIVES:
        raise ModelError(
            f"{sizes}, and under this model the limit on the items times the square of the "
            f'categories is {MAX_DERIVATIVES:,}. Merge categories, or use "grm" for all items.'
        )


def _default_priors(structure: Structure) -> dict[str, Prior]:
    origin, unit = structure.scale
    priors = {
        "a": Prior("LogNormal", mu=np.log(1 / unit), sigma=1),
        "b": Prior("Normal", mu=origin, sigma=3 * unit),
        "c": Prior("Beta", alpha=2, beta=8),
        "tau": Prior("Normal", mu=0, sigma=3 * unit),
        "ability_mean": Prior("Normal", mu=origin, sigma=3 * unit),
        "ability_sd": Prior("LogNormal", mu=np.log(unit), sigma=1),
    }
    if (population := structure.population) and population.terms:
        spreads = population.members.x[population.weights > 0].std(axis=0)
        priors["regression"] = Prior("Normal", mu=0, sigma=2.5 * unit / spreads)
    return {name: prior for name, prior in priors.items() if name in structure.layout}


def _build(estimator: Estimator, builder: Any) -> None:
    from bayespsy.irt.graph import build

    build(estimator, builder)
