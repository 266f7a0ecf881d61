"""The two ways in: kernel equating, and the classical methods."""

from collections.abc import Sequence
from typing import Any

from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, flag
from bayespsy.core.inference.resampling import read_resampling
from bayespsy.core.inference.threads import limited_threads
from bayespsy.equating import arguments
from bayespsy.equating.coefficients import LINKS
from bayespsy.equating.designs import ANCHORED, DESIGNS, Design
from bayespsy.equating.methods import CLASSICAL, ClassicalMethod, Method, read_kernel_method
from bayespsy.equating.results import Equating, build_equating
from bayespsy.equating.sources import Source
from bayespsy.equating.uncertainty import read_uncertainty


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
    name, settings = choose(design, DESIGNS, "design"), read_resampling(resampling | {"seed": seed})
    if anchor is not None and name not in ANCHORED:
        raise ModelError(f'design={name!r} has no anchor. Drop anchor=, or use "ce" or "pse".')
    weights = arguments.read_weights(weight, name)
    plan = Design(name, weights, flag(internal, "internal"), link=choose(link, LINKS, "link"))
    sources = arguments.read_sources(p, q, name, model)
    options = (kernel, kernel_scale, bandwidth, penalty_weight, penalty_offset)
    method = read_kernel_method(_sizes(sources, name), *options)
    return _equate(sources, plan, method, see, settings, anchor, ability)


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
    sources = arguments.read_sources(p, q, "eg", "2pl")
    classical = ClassicalMethod(
        _sizes(sources, "eg"), name if name in CLASSICAL else "equipercentile"
    )
    settings = read_resampling(resampling | {"seed": seed})
    return _equate(sources, Design("eg", (0.5, 0.5)), classical, see, settings)


def _sizes(sources: Sequence[Source], design: str) -> dict[str, float | None]:
    """For each distribution of the design, the size of the group that took its form (first)."""
    p, q = sources[0]._persons, sources[-1]._persons
    return {"x": p, "y": q} | ({"anchor_p": p, "anchor_q": q} if design == "ce" else {})


def _equate(
    sources: tuple[Source, ...],
    design: Design,
    method: Method,
    see: str | None,
    resampling: Resampling,
    anchor: Any = None,
    ability: Any = None,
) -> Equating:
    if sources[0]._totals is None:
        design, remarks = arguments.item_design(design, sources, anchor, ability)
    else:
        design, sources, remarks = arguments.total_design(design, sources, anchor, ability)
    remarks = [*arguments.remarks_on(sources), *remarks]
    with limited_threads():
        uncertainty = read_uncertainty(sources, see, resampling)
    return build_equating(sources, design, method, uncertainty, tuple(remarks), resampling.progress)
