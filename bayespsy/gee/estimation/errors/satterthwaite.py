"""Degrees of freedom of a sandwich under the working model (Bell and McCaffrey 2002).

In coordinates where H = I, the sandwich of q contrasts c is a quadratic form in the residuals. Its
matrix has the q × q blocks Gᵢⱼ = δᵢⱼ cᵀ Hᵢ Aᵢ² c - Bᵢ Bⱼᵀ, with Bᵢ = cᵀ Hᵢ Aᵢ, and Aᵢ the power of
I - Hᵢ by which the kind of error inflates a cluster's score. A Wishart with the same mean and total
variance gives the degrees of freedom (Pustejovsky and Tipton 2018).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array
from bayespsy.gee.estimation.errors.equations import MeanEquations
from bayespsy.gee.estimation.errors.leverage import ALONE

_POWERS = {"sandwich": 0, "bootstrap": 0, "kauermann-carroll": 0.5, "fay-graubard": 0.5}
#: The most contrasts of a joint test times coefficients. It holds a square matrix of that size.
_MOST_JOINT = 12_000


class _Axes(NamedTuple):
    """Some clusters' leverages that are not zero, with their axes in the clusters' own columns."""

    columns: Array
    leverages: Array
    axes: Array
    inflation: Array

    def along(self, pulls: Array) -> Array:
        """cᵀ Aᵢ on these axes, by contrast and cluster, from H⁻¹ c."""
        return pulls[:, :, self.columns].swapaxes(1, 2) @ self.axes * self.inflation[:, None]

    def own(self, along: Array) -> Array:
        """Gᵢᵢ."""
        return along * (self.leverages * (1 - self.leverages))[:, None] @ along.swapaxes(2, 3)


def degrees_of_freedom(equations: MeanEquations, kind: str, contrasts: Array) -> Array:
    """For each of a stack of contrasts, which are q by coefficient in the solver's coordinates."""
    if kind == "model":
        raise ModelError(
            "Satterthwaite's degrees of freedom are those of a sandwich. Use them with "
            '"kauermann-carroll", or give df a number.'
        )
    if (size := contrasts[0].size) > _MOST_JOINT:
        raise ModelError(
            f"A joint test with Satterthwaite's degrees of freedom has {size:,} contrasts × "
            f'coefficients; the limit is {_MOST_JOINT:,}. Test fewer at once, or use df="clusters".'
        )
    whiten = np.linalg.inv(np.linalg.cholesky(equations.information))
    groups, bread = _groups(equations, _POWERS.get(kind, 1)), whiten.T @ whiten
    df, finite = np.full(len(contrasts), np.nan), np.isfinite(contrasts).all(axis=(1, 2))
    usable = np.flatnonzero(finite & contrasts.any(axis=(1, 2)))
    largest = max(group.axes[..., 0].size for group in groups) * contrasts.shape[1] ** 2
    for some in chunks(len(usable), max(size**2, 4 * largest)):
        whitened = np.linalg.qr(whiten @ contrasts[usable[some]].swapaxes(1, 2))[0]
        df[usable[some]] = _of_pulls(groups, bread, whitened.swapaxes(1, 2) @ whiten)
    return df


def _groups(equations: MeanEquations, power: float) -> list[_Axes]:
    clusters, groups = equations.point.problem.clusters, []
    for shares in equations.shares(slice(0, len(clusters))):
        rank = clusters.sizes[shares.clusters].max() * clusters.width
        leverages, axes = (x[..., -rank:].copy() for x in equations.leverages.axes(shares))
        rest = np.where(leverages < 1 - ALONE, 1 - leverages, np.inf)
        inflation = np.where(np.isfinite(rest), rest**-power, 0)
        groups.append(_Axes(shares.columns, leverages, axes, inflation))
    return groups


def _of_pulls(groups: list[_Axes], bread: Array, pulls: Array) -> Array:
    m, q, p = pulls.shape
    mean = sum(group.own(group.along(pulls)).sum(axis=1) for group in groups)
    roots, axes = np.linalg.eigh(mean)
    pulls = (axes / np.sqrt(np.maximum(roots, 1e-9))[:, None]).swapaxes(1, 2) @ pulls
    variance, products, waiting = np.zeros(m), np.zeros((m, q * p, q * p)), []
    for group in groups:
        along = group.along(pulls)
        b = along * group.leverages[:, None]
        variance += _traces(group.own(along)) - _traces(b @ b.swapaxes(2, 3))
        flat = (b @ group.axes.swapaxes(1, 2)).reshape(m, len(group.axes), -1)
        places = (group.columns[:, None] + p * np.arange(q)[:, None]).reshape(-1, flat.shape[2])
        if 10 * group.columns.shape[1] < p:
            _add_products(products, flat, places)
        else:
            waiting.append(np.zeros((*flat.shape[:2], q * p)))
            waiting[-1][:, np.arange(flat.shape[1])[:, None], places] = flat
        # Long rows are multiplied out many at a time.
        if waiting and (group is groups[-1] or sum(x.shape[1] for x in waiting) > q * p):
            whole, waiting = np.concatenate(waiting, axis=1), []
            products += whole.swapaxes(1, 2) @ whole
    products = products.reshape(-1, p)
    if 20 * np.count_nonzero(products) < products.size:
        products = sparse.csr_array(products)
    products = (products @ bread).reshape(m, q, p, q, p)
    variance += np.einsum("msatb,mtbsa->m", products, products)
    variance += np.einsum("msatb,msbta->m", products, products)
    with np.errstate(divide="ignore"):
        return np.where(roots[:, 0] > 1e-9, q * (q + 1) / variance, np.nan)


def _add_products(products: Array, rows: Array, places: Array) -> None:
    """For each contrast, add Σ row rowᵀ, for rows that are zero outside their ``places``."""
    for some in chunks(len(places), places.shape[1] ** 2):
        cells = (places[some, :, None] * products.shape[1] + places[some, None]).ravel()
        for total, own in zip(products, rows[:, some], strict=True):
            np.add.at(total.reshape(-1), cells, np.einsum("ks,kt->kst", own, own).ravel())


def _traces(blocks: Array) -> Array:
    """Σ tr(G)² + tr(G²) over the clusters, for symmetric blocks."""
    return np.sum(np.einsum("muss->mu", blocks) ** 2, axis=1) + np.sum(blocks**2, axis=(1, 2, 3))
