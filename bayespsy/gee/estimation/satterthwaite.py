"""Degrees of freedom of a sandwich under the working model (Bell and McCaffrey 2002).

In coordinates where H = I, the sandwich of q contrasts c is a quadratic form in the residuals. Its
matrix has the q × q blocks Gᵢⱼ = δᵢⱼ cᵀ Hᵢ Aᵢ² c - Bᵢ Bⱼᵀ, with Bᵢ = cᵀ Hᵢ Aᵢ, and Aᵢ the power of
I - Hᵢ by which the kind of error inflates a cluster's score. A Wishart with the same mean and total
variance gives the degrees of freedom (Pustejovsky and Tipton 2018).
"""

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import Equations, chunks
from bayespsy.core.record import Array

_POWERS = {"sandwich": 0, "bootstrap": 0, "kauermann-carroll": 0.5, "fay-graubard": 0.5}


def degrees_of_freedom(equations: Equations, kind: str, contrasts: Array) -> Array:
    """For each of a stack of contrasts, which are q by coefficient in the solver's coordinates."""
    if kind == "model":
        raise ModelError(
            "Satterthwaite's degrees of freedom are those of a sandwich. Use them with "
            '"kauermann-carroll", or give df a number.'
        )
    whiten = np.linalg.inv(np.linalg.cholesky(equations.information))
    df, finite = np.full(len(contrasts), np.nan), np.isfinite(contrasts).all(axis=(1, 2))
    usable = np.flatnonzero(finite & contrasts.any(axis=(1, 2)))
    for some in chunks(len(usable), contrasts[0].size ** 2):
        whitened = contrasts[usable[some]] @ whiten.T
        df[usable[some]] = _of_whitened(equations, _POWERS.get(kind, 1), whiten, whitened)
    return df


def _of_whitened(equations: Equations, power: float, whiten: Array, contrasts: Array) -> Array:
    contrasts = np.linalg.qr(contrasts.swapaxes(1, 2))[0].swapaxes(1, 2)
    (m, q, p), units = contrasts.shape, len(equations.counts)
    runs = list(chunks(units, p * p + contrasts.size * 4))

    def blocks(some: slice, c: Array) -> tuple[Array, Array]:
        """Gᵢᵢ and Bᵢ, by contrast and cluster."""
        leverage, axes = np.linalg.eigh(whiten @ equations.unit_information(some) @ whiten.T)
        rest = np.where(leverage < 1 - 1e-10, 1 - leverage, np.inf)[:, None]
        along = c[:, None] @ axes * np.where(np.isfinite(rest), rest**-power, 0)
        own = along * (leverage * (1 - leverage))[:, None] @ along.swapaxes(2, 3)
        return own, along * leverage[:, None] @ axes.swapaxes(1, 2)

    mean = sum(blocks(some, contrasts)[0].sum(axis=1) for some in runs)
    roots, axes = np.linalg.eigh(mean)
    standard = (axes / np.sqrt(np.maximum(roots, 1e-9))[:, None]).swapaxes(1, 2) @ contrasts
    variance, products = np.zeros(m), np.zeros((m, q * p, q * p))
    for some in runs:
        own, b = blocks(some, standard)
        variance += _traces(own) - _traces(b @ b.swapaxes(2, 3))
        flat = b.reshape(m, -1, q * p)
        products += flat.swapaxes(1, 2) @ flat
    products = products.reshape(m, q, p, q, p)
    variance += np.einsum("msatb,msatb->m", products, products + products.transpose(0, 3, 2, 1, 4))
    with np.errstate(divide="ignore"):
        return np.where(roots[:, 0] > 1e-9, q * (q + 1) / variance, np.nan)


def _traces(blocks: Array) -> Array:
    """Σ tr(G)² + tr(G²) over the clusters, for symmetric blocks."""
    return np.sum(np.einsum("muss->mu", blocks) ** 2, axis=1) + np.sum(blocks**2, axis=(1, 2, 3))
