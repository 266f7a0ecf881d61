"""What may be wrong with a GEE's fit, in the user's terms."""

import numpy as np
import pandas as pd
from scipy import linalg

from bayespsy.core.errors import ConvergenceWarning, DataWarning
from bayespsy.core.inputs.formula.matrices import gram, least_root
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import MOST_STACKED
from bayespsy.gee.estimation.problem import Point, Problem
from bayespsy.gee.estimation.root import Root
from bayespsy.gee.estimation.weighting import Staying
from bayespsy.gee.spec import Spec

#: A weight for dropout is extreme if it is above this, and has over a hundredth of its visit's.
_LARGE_WEIGHT = 20


def of_root(spec: Spec, root: Root) -> list[Warning]:
    """Those of a fit that converged."""
    problem = root.problem
    found: list[Warning] = []
    if problem.held_alpha is not None:
        found.append(ConvergenceWarning(_mended(problem)))
    if (clusters := len(spec.panel.sizes)) > 1 and (lone := _lone_clusters(spec, problem)):
        found.append(DataWarning(lone))
    elif clusters <= (p := spec.beta.size):
        found.append(
            DataWarning(
                f"With {count(clusters, 'cluster')} for {count(p, 'coefficient')}, the sandwich is "
                "singular and its errors are too small. Check groups=. If it is right, use "
                'summary("kauermann-carroll", df="satterthwaite"), and test few terms at once.'
            )
        )
    elif problem.held_alpha is None and root.is_alpha.any() and not root.alpha_has_errors:
        found.append(
            DataWarning(
                "alpha has no standard error: it is on its boundary, or an element rests on "
                f"one cluster, or there are more than {MOST_STACKED:,}. The coefficients' "
                "errors stand. For alpha's, use a simpler correlation."
            )
        )
    return found


def of_weights(spec: Spec, staying: Staying | None) -> list[Warning]:
    """Those of the model for dropout."""
    if staying is None:
        return []
    weights, panel = staying.weights, spec.panel
    remedy = "Use fewer or coarser terms in dropout=, or impute and use bp.pool."
    if staying.chances.min() < 1e-6:
        cluster, time = np.argwhere(staying.risk)[staying.chances.argmin()]
        found = (
            f"By the dropout model, no one like {panel.name_of(cluster)} is seen at "
            f"{panel.time_name} {quote(panel.time_labels[time])}, so no weight can stand in for "
            "them, and the estimates may be biased."
        )
        return [DataWarning(f"{found} {remedy}")]
    shares = np.where(weights > _LARGE_WEIGHT, weights / weights.sum(axis=0), 0)
    if shares.max() <= 0.01:
        return []
    cluster, time = np.unravel_index(shares.argmax(), shares.shape)
    found = (
        f"Some weights for dropout are extreme: {panel.name_of(int(cluster))} has "
        f"{weights[cluster, time]:,.0f} at {panel.time_name} {quote(panel.time_labels[time])}, "
        f"which is {shares.max():.0%} of that visit's. The estimates then lean on a few rows, and "
        "the intervals may be too narrow. See dropout_weights()."
    )
    return [DataWarning(f"{found} {remedy}")]


def _mended(problem: Problem) -> str:
    correlation = problem.correlation
    text = (
        f"The estimated working correlation ({correlation.name}) is not positive definite, so "
        f"{correlation.mending}. The coefficients and their sandwich errors stand; alpha has no "
        "error."
    )
    if not correlation.follows_time or not problem.family.has_scale:
        return text
    if isinstance(problem.scale, float):
        return f"{text} The scale may be fixed too low."
    return f'{text} If the spread changes over time, model it, as in scale="~ C(time)".'


def _lone_clusters(spec: Spec, problem: Problem) -> str:
    """A warning if some cluster alone determines a coefficient, whose sandwich then misses it."""
    x, clusters = problem.x, problem.clusters
    seen = None if spec.dropout is None else spec.seen.repeat(clusters.width)
    # If two sets of clusters each determine everything, no one cluster is needed.
    half = min(len(clusters) // 2, 500)
    ends = [
        clusters.part(s)[0] for s in (slice(0, half), slice(len(clusters) - half, len(clusters)))
    ]
    if all(least_root(gram(x[rows], None if seen is None else seen[rows])) > 1e-8 for rows in ends):
        return ""
    products = gram(x, seen)
    norms = np.sqrt(np.diag(products))
    whiten = np.linalg.inv(np.linalg.cholesky(products / norms / norms[:, None])) / norms
    whiten, found, named = whiten.T.copy(), [], np.zeros(len(norms), bool)
    sizes = np.linalg.norm(np.linalg.inv(problem.basis) * norms[:, None], axis=0)
    reported = problem.basis @ whiten * sizes[:, None]
    for some in clusters.pieces(min(len(norms), 200)):
        index, own = clusters.part(some)
        z, bounds = x[index] @ whiten, own.bounds * own.width
        if seen is not None:
            z *= seen[index, None]
        for cluster in np.flatnonzero(own.sum(np.einsum("ij,ij->i", z, z)) > 1 - 1e-8):
            moves = np.abs(reported @ _axes_alone(z[bounds[cluster] : bounds[cluster + 1]]))
            if moves.size:
                found.append(some.start + int(cluster))
                named |= (moves > 1e-6 * moves.max(axis=0)).any(axis=1)
    if not found:
        return ""
    others = f", and so for {len(found) - 1:,} more" if len(found) > 1 else ""
    return (
        f"One cluster alone determines {listing(pd.Index(spec.beta.labels)[named], 4)} "
        f"({spec.panel.name_of(found[0])}{others}), as when a level occurs in no other. The "
        "sandwich is singular there, so those errors are far too small and their tests are wrong. "
        "Merge that level with another, or drop the term."
    )


def _axes_alone(rows: Array) -> Array:
    """The directions in which these whitened rows have all of the leverage."""
    wide = len(rows) < rows.shape[1]
    products = gram(rows.T if wide else rows)
    if np.linalg.norm(products) < 1 - 1e-8:
        return np.empty((rows.shape[1], 0))
    axes = linalg.eigh(products, subset_by_value=(1 - 1e-8, np.inf))[1]
    return rows.T @ axes if wide else axes


def why_not_converged(spec: Spec, point: Point) -> str:
    low, high = point.problem.family.range
    margin = 1e-5 * np.abs(point.problem.y).mean()
    at_edge = (point.mean < low + margin) | (point.mean > high - margin)
    if spec.nominal:
        at_edge |= (point.problem.family.outcomes(point.mean)[:, 0] < margin).repeat(spec.width)
    if not at_edge.any():
        return (
            "The fit did not converge, so its estimates should not be used and it has no errors. "
            "Raise max_iter, or use a simpler correlation or another link."
        )
    overshoots = spec.link == "log" and point.mean.max() > high - margin
    if overshoots or not point.problem.link.saturation:
        safe = point.problem.family.safe_links[0]
        risks = ', or for risk ratios family="poisson" and the same event=' if high == 1 else ""
        return (
            f"The fit did not converge: with the {spec.link} link, fitted means reach the edge of "
            f'their range. Use link="{safe}" with marginal_contrast(){risks}.'
        )
    # The rows that are not at the edge leave the coefficients that run off undetermined.
    x, back = point.problem.x, np.linalg.inv(point.problem.basis)
    back /= np.sqrt(np.sum(back * (gram(x) @ back), axis=0))
    roots, axes = np.linalg.eigh(back.T @ gram(x, ~at_edge) @ back)
    running = pd.Index(spec.beta.labels)[(np.abs(axes[:, roots < 1e-12]) > 1e-4).any(axis=1)]
    named = f": {listing(running)}" if len(running) else ""
    return (
        "The fit did not converge: the outcome is predicted perfectly in some rows (separation), "
        f"so coefficients run off to infinity{named}. Merge sparse levels or drop the term, or "
        'use fit("map") or sample().'
    )
