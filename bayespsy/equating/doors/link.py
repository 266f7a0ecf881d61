"""Links between the scales of two calibrations, or of many."""

from collections.abc import Mapping
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.resampling import read_resampling
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, flag, quote, suggest
from bayespsy.equating.doors.groups import read_sources
from bayespsy.equating.linking.anchors import read_anchor
from bayespsy.equating.linking.drift import purify_anchor, with_drift_warning
from bayespsy.equating.linking.many_forms import read_common, refuse_unconnected
from bayespsy.equating.linking.two_forms import LINKS
from bayespsy.equating.results.bank import LinkedForms, build_bank
from bayespsy.equating.results.link import Link, build_link
from bayespsy.equating.sources.source import Sources
from bayespsy.equating.sources.uncertainty import read_estimates


def link(
    p: Any,
    q: Any,
    method: str = "stocking-lord",
    anchor: Any = None,
    *,
    model: str = "2pl",
    se: str | None = None,
    seed: Any = None,
    purify: bool = False,
    exclude: Any = None,
    categories: Any = None,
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
    purify
        Whether to drop the item that drifts most, and test again, until none drifts. Most of the
        anchor is always kept. The result's ``excluded`` can be passed on as ``exclude``.
    exclude
        Common items that stay out of the link.
    model, categories
        As in `IRT`, to calibrate tables of responses.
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
    purify, sources = (
        flag(purify, "purify"),
        _read_calibrations({"p": p, "q": q}, model, categories),
    )
    kept, excluded, doubts = read_anchor(
        sources[0].calibration, sources[1].calibration, anchor, exclude
    )
    with limited_threads():
        estimates = read_estimates(sources, tuple(doubts), se, settings)
        if purify:
            estimates, kept, excluded = purify_anchor(estimates, kept, excluded)
        else:
            estimates = with_drift_warning(estimates, kept)
        return build_link(estimates, kept, excluded, method)


def link_forms(
    forms: Mapping[Any, Any],
    base: Any = None,
    *,
    exclude: Any = None,
    model: str = "2pl",
    categories: Any = None,
    se: str | None = None,
    seed: Any = None,
    **resampling: Any,
) -> LinkedForms:
    """Put many calibrations on one scale at once, by Haberman's regressions.

    Every item that two forms share helps, so errors do not pile up as they do along a chain.

    Parameters
    ----------
    forms
        By name: IRT fits or posteriors, `ItemParameters`, or tables of responses. Common items
        have the same names.
    base
        The name of the form whose scale all take; by default the first.
    exclude
        Common items that stay out of the links. The bank has their means over the forms.
    model, categories, se, seed, **resampling
        As in `link`.

    Returns
    -------
    LinkedForms
        With ``table``, the bank ``items``, and ``plot()``.

    Examples
    --------
    >>> forms = {group: bp.datasets.load(f"neat_2pl_{group}") for group in "pq"}
    >>> bp.link_forms(forms).table.loc["q", ["A", "B"]].round(1).tolist()
    [1.0, 0.5]
    """
    if not isinstance(forms, Mapping) or len(forms) < 2:
        raise ModelError('forms is two or more calibrations by name, as in {"2024": fit, ...}.')
    names, settings = list(forms), read_resampling(resampling | {"seed": seed})
    if base is not None and base not in names:
        raise ModelError(f"There is no form {quote(base)} for base=. {suggest(base, names)}")
    place, titles = 0 if base is None else names.index(base), [f"form {quote(x)}" for x in names]
    sources = _read_calibrations(dict(zip(titles, forms.values(), strict=True)), model, categories)
    with limited_threads():
        calibrations = {name: each.calibration for name, each in zip(names, sources, strict=True)}
        common, doubts = read_common(calibrations, exclude)
        refuse_unconnected(names, common, place)
        estimates = read_estimates(
            sources, tuple(doubts), se, settings, [f"In {x}" for x in titles]
        )
        return build_bank(estimates, names, common, place)


def _read_calibrations(given: dict[str, Any], model: Any, categories: Any) -> Sources:
    sources = read_sources(given, model, categories)
    if sources[0].totals is not None:
        raise ModelError("A link needs item parameters, and these are total scores. Use bp.equate.")
    return sources
