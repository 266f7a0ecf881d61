"""Kernel and classical equating, links between scales, and the comparison of equatings."""

from collections.abc import Mapping
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.resampling import Resampling, read_resampling
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, flag
from bayespsy.equating.designs import DESIGNS, Anchored, EquivalentGroups, Suited
from bayespsy.equating.doors.groups import read_sources
from bayespsy.equating.linking.two_forms import LINKS, read_anchor
from bayespsy.equating.methods.classical import CLASSICAL
from bayespsy.equating.methods.method import ClassicalMethod, Method, read_kernel_method
from bayespsy.equating.results.equating import Equating, EquatingComparison
from bayespsy.equating.results.function import build_function
from bayespsy.equating.results.link import Link, build_link
from bayespsy.equating.sources.estimated import Estimated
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
    **resampling: Any,
) -> Equating:
    """Equate form X, taken by group P, to form Y by the kernel method.

    Parameters
    ----------
    p, q
        The groups: IRT or `LogLinear` fits or posteriors, `ItemParameters`, `ScoreFrequencies`,
        or tables of responses. Posteriors give a posterior of the equating function.
    design
        ``"eg"`` (equivalent groups), ``"sg"`` (a single group, ``p`` alone), ``"cb"``
        (counterbalanced: P took X first), ``"ce"`` (a chain through an anchor) or ``"pse"``
        (post-stratification on an anchor). ``"sg"`` and ``"cb"`` take total scores, in the order
        X, Y; for an anchor design they are in the order form, anchor.
    anchor
        The common items; by default, the names that both forms have.
    internal
        Whether the anchor counts toward the score. Log-linear models that were not told so are
        estimated again.
    model
        The IRT model with which tables of responses are calibrated.
    kernel
        ``"gaussian"``, ``"logistic"``, ``"uniform"``, or ``"stdgaussian"``, which does not keep
        the variance.
    bandwidth
        ``"penalty"``, ``"silverman"``, ``"linear"`` (linear equating, whatever the kernel), a
        number, or one for each of ``x, y`` and in a chain ``anchor_p, anchor_q``.
    ability
        For local equating: one ability, or several to average over with normal weights.
    link
        For ``"pse"`` from IRT, as in `link`.
    weight
        For ``"pse"``, P's share of the synthetic population. For ``"cb"``, the weight of the group
        that took a form first: one number, or one for X and one for Y.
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
    kind = DESIGNS[choose(design, DESIGNS, "design")]
    settings = read_resampling(resampling | {"seed": seed})
    if anchor is not None and not kind.anchored:
        raise ModelError(f'design={kind.name!r} has no anchor. Drop anchor=, or use "ce" or "pse".')
    plan = kind(kind.read_weights(weight), flag(internal, "internal"), choose(link, LINKS, "link"))
    sources = read_sources(p, q, kind, model)
    options = (kernel, kernel_scale, bandwidth, penalty_weight, penalty_offset)
    method = read_kernel_method(plan.sizes(sources), *options)
    return _equate((p, q), plan.suit(sources, anchor, ability), method, see, settings)


def equate_classical(
    p: Any,
    q: Any,
    method: str = "equipercentile",
    *,
    see: str | None = None,
    seed: Any = None,
    **resampling: Any,
) -> Equating:
    """Equate X to Y in equivalent groups, without a kernel.

    Parameters
    ----------
    p, q
        `ScoreFrequencies` of one score each; or, to presmooth, any other source of `equate`.
    method
        ``"mean"``, ``"linear"``, or ``"equipercentile"``, also called ``"percentile-rank"``.
    see, seed, **resampling
        As in `equate`.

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
    name = choose(method, [*CLASSICAL, "percentile-rank"], "method")
    sources, plan = read_sources(p, q, EquivalentGroups, "2pl"), EquivalentGroups()
    classical = ClassicalMethod(
        plan.sizes(sources), name if name in CLASSICAL else "equipercentile"
    )
    settings = read_resampling(resampling | {"seed": seed})
    return _equate((p, q), plan.suit(sources), classical, see, settings)


def link(
    p: Any,
    q: Any,
    method: str = "stocking-lord",
    anchor: Any = None,
    *,
    model: str = "2pl",
    se: str | None = None,
    seed: Any = None,
    **resampling: Any,
) -> Link:
    """Find the A and B that put Q's scale of ability onto P's: θ_P = A θ_Q + B.

    Parameters
    ----------
    p, q
        IRT fits or posteriors, `ItemParameters`, or tables of responses.
    method
        ``"mean-mean"``, ``"mean-gmean"`` or ``"mean-sigma"``, which match moments of the item
        parameters; ``"haebara"``, which matches item curves; or ``"stocking-lord"``, which matches
        test curves.
    anchor
        The common items; by default, the names that both forms have.
    model
        The IRT model with which tables of responses are calibrated.
    se, seed, **resampling
        The kind of standard error and its settings, as ``see`` and the rest in `equate`.

    Returns
    -------
    Link

    Examples
    --------
    >>> found = bp.link(bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q"))
    >>> round(found.A, 2), round(found.B, 2)
    (1.03, 0.43)
    """
    method, settings = choose(method, LINKS, "link"), read_resampling(resampling | {"seed": seed})
    sources = read_sources(p, q, Anchored, model)
    if sources[0].totals is not None:
        raise ModelError("A link needs item parameters, and these are total scores. Use bp.equate.")
    common = read_anchor(sources[0].calibration, sources[1].calibration, anchor)
    with limited_threads():
        return build_link(read_estimates(sources, (), se, settings), common, method)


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
    if len({len(eq.inner.equated) for eq in given.values()}) > 1:
        tops = ", ".join(f"{name} to {eq.inner.scores[-1]}" for name, eq in given.items())
        raise ModelError(f"The equatings are of different forms: the scores go up, for {tops}.")
    return EquatingComparison({str(name): eq for name, eq in given.items()})


def _equate(given: Any, suited: Suited, method: Method, see: Any, settings: Resampling) -> Equating:
    design, sources, remarks = suited
    with limited_threads():
        estimates = read_estimates(sources, tuple(remarks), see, settings)
    # A group that was calibrated here, or estimated again, is returned as that result.
    pairs = zip(given, sources, strict=False)
    groups = tuple(source.result if isinstance(source, Estimated) else x for x, source in pairs)
    return Equating(groups, build_function(estimates, design, method, settings.progress))
