"""Kernel, classical and true-score equating, and the comparison of equatings."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.resampling import Resampling, read_resampling
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, flag
from bayespsy.equating.designs import DESIGNS
from bayespsy.equating.designs.design import Design, Suited
from bayespsy.equating.doors.groups import read_groups
from bayespsy.equating.linking.drift import with_drift_warning
from bayespsy.equating.linking.two_forms import LINKS
from bayespsy.equating.methods.classical import read_classical
from bayespsy.equating.methods.kernel import read_kernel_method
from bayespsy.equating.methods.method import Method
from bayespsy.equating.methods.true_score import TrueScore
from bayespsy.equating.results.comparison import EquatingComparison, refuse_other_forms
from bayespsy.equating.results.equating import Equating
from bayespsy.equating.results.function import build_function
from bayespsy.equating.sources.estimated import Estimated
from bayespsy.equating.sources.source import Sources
from bayespsy.equating.sources.uncertainty import read_estimates


def equate(
    p: Any,
    q: Any = None,
    *,
    design: str,
    anchor: Any = None,
    internal: bool = False,
    model: str = "2pl",
    kernel: str = "gaussian",
    bandwidth: Any = "penalty",
    ability: Any = None,
    link: str = "stocking-lord",
    weight: Any = 0.5,
    see: str | None = None,
    seed: Any = None,
    kernel_scale: float | None = None,
    penalty_weight: float = 0.0,
    penalty_offset: float = 0.25,
    exclude: Any = None,
    categories: Any = None,
    **resampling: Any,
) -> Equating:
    """Equate form X, taken by group P, to form Y by the kernel method.

    Parameters
    ----------
    p, q
        The groups: IRT or `LogLinear` fits or posteriors, `ItemParameters`, `ScoreFrequencies`,
        a calibration's ``form``, or tables of responses. Posteriors give a posterior of the
        equating function.
    design
        ``"eg"`` (equivalent groups), ``"sg"`` (a single group, ``p`` alone), ``"cb"``
        (counterbalanced: P took X first), ``"ce"`` (a chain through an anchor) or ``"pse"``
        (post-stratification on an anchor). ``"sg"`` and ``"cb"`` take total scores, in the order
        X, Y; for an anchor design they are in the order form, anchor. ``"nec"`` post-stratifies on
        the ``covariates`` of total scores. ``"pre"`` takes items that are on one scale already,
        and equates them in Q's population.
    anchor
        The common items; by default, the names that both forms have.
    exclude
        Common items that stay out of the link. Each counts toward the score as it did.
    internal
        Whether the anchor counts toward the score. Log-linear models that were not told so are
        estimated again.
    model, categories
        As in `IRT`, to calibrate tables of responses. Categories that are numbers in equal steps
        are the items' points, so that the scores are your own totals.
    kernel
        ``"gaussian"``, ``"logistic"``, ``"uniform"``, or ``"stdgaussian"``, which does not keep
        the variance.
    bandwidth
        ``"penalty"``, ``"silverman"``, ``"linear"`` (linear equating, whatever the kernel), a
        number, or one for each of ``x, y`` and in a chain ``anchor_p, anchor_q``. It counts
        steps of the score scale.
    ability
        For local equating: one ability, or several to average over with normal weights.
    link
        For ``"pse"`` from IRT, as in `link`.
    weight
        For ``"pse"`` and ``"nec"``, P's share of the synthetic population. For ``"cb"``, the
        weight of the group that took a form first: one number, or one for X and one for Y.
    see
        The kind of covariance behind the standard error of equating, as in a fit's ``se``.
        ``"bootstrap"`` refits both groups and equates each pair; the others use the delta method.
    seed
        Makes a bootstrap repeatable, or changes the pairing of posterior draws.
    kernel_scale
        The scale of the logistic kernel (1), or the half-width of the uniform (0.5).
    penalty_weight, penalty_offset
        The weight of the second penalty, on U-shapes in the density, and how far to each side of
        a score it looks.
    **resampling
        ``replications`` (500), ``n_jobs``, a Dask ``client`` and ``progress``.

    Returns
    -------
    Equating

    Examples
    --------
    >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
    >>> bp.equate(p, q, design="ce").table.loc[8].round(2).to_dict()
    {'equated': 6.67, 'see': 0.14, 'lower': 6.39, 'upper': 6.95}
    """
    plan, settings = (
        _plan(design, weight, internal, link),
        read_resampling(resampling | {"seed": seed}),
    )
    plan.refuse_unless_anchored(anchor, exclude)
    sources = read_groups(p, q, type(plan), model, categories)
    method = partial(
        read_kernel_method,
        name=kernel,
        scale=kernel_scale,
        bandwidth=bandwidth,
        weight=penalty_weight,
        offset=penalty_offset,
    )
    return _equate((p, q), plan.suit(sources, anchor, exclude, ability), method, see, settings)


def equate_classical(
    p: Any,
    q: Any = None,
    method: str = "equipercentile",
    *,
    see: str | None = None,
    seed: Any = None,
    design: str = "eg",
    internal: bool = False,
    weight: Any = 0.5,
    anchor: Any = None,
    exclude: Any = None,
    **resampling: Any,
) -> Equating:
    """Equate X to Y without a kernel.

    Parameters
    ----------
    p, q
        `ScoreFrequencies`; or, to presmooth, any other source of `equate`.
    method
        Under ``"eg"``, ``"sg"``, ``"cb"``, ``"ce"`` and ``"pre"``: ``"mean"``, ``"linear"``,
        ``"equipercentile"`` (also called ``"percentile-rank"``), or for small samples
        ``"circle-arc"``. Under ``"pse"``: ``"tucker"``, ``"levine"``, ``"levine-true"``,
        ``"linear"`` (Braun and Holland's) or ``"equipercentile"`` (frequency estimation). The last
        two also serve ``"nec"``.
    design, internal, weight, anchor, exclude, see, seed, **resampling
        As in `equate`. Levine's methods depend on ``internal``.

    Returns
    -------
    Equating

    Examples
    --------
    >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=3)
    >>> y = bp.ScoreFrequencies([1, 2, 2, 3], max_score=3)
    >>> bp.equate_classical(x, y, "mean").table["equated"].tolist()
    [1.0, 2.0, 3.0, 4.0]
    """
    plan = _plan(design, weight, internal, "stocking-lord")
    build, settings = (
        read_classical(method, plan.name),
        read_resampling(resampling | {"seed": seed}),
    )
    plan.refuse_unless_anchored(anchor, exclude)
    sources = read_groups(p, q, type(plan), "2pl", None)
    return _equate((p, q), plan.suit(sources, anchor, exclude), build, see, settings)


def equate_true_score(
    p: Any,
    q: Any,
    *,
    anchor: Any = None,
    internal: bool = False,
    exclude: Any = None,
    model: str = "2pl",
    link: str | None = "stocking-lord",
    see: str | None = None,
    seed: Any = None,
    categories: Any = None,
    **resampling: Any,
) -> Equating:
    """Equate X to Y through their test curves: find the ability that expects x, and read Y's.

    Below the sum of X's guessing parameters, which no ability expects, the function is a straight
    line from zero. The top score goes to Y's top.

    Parameters
    ----------
    p, q
        IRT fits or posteriors, `ItemParameters`, a calibration's ``form``, or tables of responses.
    link
        As in `link`; or None if both forms' items are on one scale already. Every item then counts.
    anchor, internal, exclude, model, see, seed, categories, **resampling
        As in `equate`.

    Returns
    -------
    Equating

    Examples
    --------
    >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
    >>> round(bp.equate_true_score(p, q)(8), 1)
    6.5
    """
    if link is None and (anchor is not None or exclude is not None):
        raise ModelError(
            "With link=None every item counts, and none links. Drop anchor= and exclude=."
        )
    plan = _plan("pre" if link is None else "pse", 0.5, internal, link or "stocking-lord")
    settings = read_resampling(resampling | {"seed": seed})
    sources = read_groups(p, q, type(plan), model, categories)
    if sources[0].totals:
        raise ModelError(
            "True scores need item parameters, and these are total scores. From totals, use "
            'bp.equate_classical(p, q, "levine-true", design="pse").'
        )
    return _equate((p, q), plan.suit(sources, anchor, exclude), TrueScore.build, see, settings)


def compare_equatings(
    equatings: Mapping[str, Equating] | None = None, /, **named: Equating
) -> EquatingComparison:
    """Lay equatings of one form side by side, as a table and a plot.

    Parameters
    ----------
    equatings, **named
        The equatings by name, as a dict or as keywords.

    Returns
    -------
    EquatingComparison
        With ``table`` and ``plot()``.

    Examples
    --------
    >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
    >>> chain = bp.equate(p, q, design="ce")
    >>> stratified = bp.equate(chain.p, chain.q, design="pse")
    >>> bp.compare_equatings(chain=chain, stratified=stratified).table.shape
    (16, 4)
    """
    given = {**(equatings or {}), **named} if isinstance(equatings, Mapping | None) else {}
    if not given or not all(isinstance(eq, Equating) for eq in given.values()):
        raise ModelError("Pass equatings by name, as in compare_equatings(irt=one, totals=other).")
    refuse_other_forms({name: eq.inner for name, eq in given.items()})
    return EquatingComparison({str(name): eq for name, eq in given.items()})


def _plan(design: Any, weight: Any, internal: Any, link: Any) -> Design:
    kind = DESIGNS[choose(design, DESIGNS, "design")]
    return kind(kind.read_weights(weight), flag(internal, "internal"), choose(link, LINKS, "link"))


def _equate(
    given: Any,
    suited: Suited,
    build: Callable[[Design, Sources], Method],
    see: Any,
    settings: Resampling,
) -> Equating:
    design, sources, remarks = suited
    method = build(design, sources)
    remarks += design.gaps(sources) if method.reads_distributions else []
    with limited_threads():
        estimates = read_estimates(sources, tuple(remarks), see, settings)
        estimates = with_drift_warning(estimates, design.anchor)
    # A group that was calibrated here, or estimated again, is returned as that result.
    pairs = zip(given, sources, strict=False)
    groups = tuple(source.result if isinstance(source, Estimated) else x for x, source in pairs)
    return Equating(groups, build_function(estimates, design, method, settings.progress))
