"""Variances from a `Factored` information, without its inverse.

A parameter's variance is that given all other items, which its own block holds, plus the variance
of its conditional mean. The second part is the uncertainty of the scale. It is computed along the
directions that the data determine least, and estimated from draws in the others.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.irt.estimation.information.factored import Factored, conjugate_gradients

#: Draws go on until no standard error has a relative sd above this.
PRECISION = 0.01
_BATCH, _POWER_STEPS, _MOST_SHARED, _MOST_LANCZOS = 32, 6, 512, 200
#: An item's block with an eigenvalue below this does not determine its parameters.
_SINGULAR = 1e-9

Operator = Callable[[Array], Array]


def variances(
    information: Factored,
    free: Array,
    jacobian: sparse.csr_array,
    rng: np.random.Generator,
    progress: bool | None,
) -> Array:
    """Those of the rows of ``jacobian``, with the coordinates that are not ``free`` held fixed.

    They are NaN for an item that the data do not determine, and for all if the scale is not.
    """
    lost = np.zeros(len(free), bool)
    own = information.own[information.spectra(free).roots[:, 0] < _SINGULAR]
    lost[own[own >= 0]] = True
    free = free & ~lost
    spectra = information.spectra(free)
    whiten = sparse.diags_array(1 / spectra.sizes) @ spectra.matrix(spectra.roots**-0.5, 1.0)
    report, alone = (jacobian @ whiten).tocsr(), (free & ~spectra.shared)[:, None]

    def times(x: Array) -> Array:
        return whiten.T @ (information @ (whiten @ x)) + x * ~free[:, None]

    def squared_means(x: Array, image: Array) -> Array:
        return ((report @ (x - alone * image)) ** 2).sum(axis=1)

    try:
        basis = _least_determined(times, free, spectra.shared, rng)
        axes, images = _conjugate(basis, times(basis))
        known = report.power(2) @ alone[:, 0] + squared_means(axes, images)
        total, n, needed = np.zeros(len(known)), 0, 2 * _BATCH
        with progress_bar("Standard errors", needed, progress) as advance:
            while n < needed:
                x = _draw(times, basis, axes, images, rng.standard_normal((len(free), _BATCH)))
                total, n = total + squared_means(x, times(x)), n + _BATCH
                share = (total / (n * known + total + 1e-300)).max()
                needed = max(2 * _BATCH, int(share**2 / PRECISION**2 / 2))
                advance(_BATCH * (n <= 2 * _BATCH))
    except linalg.LinAlgError:
        return np.full(jacobian.shape[0], np.nan)
    return np.where(abs(jacobian) @ lost > 0, np.nan, known + total / n)


def _least_determined(
    times: Operator, free: Array, shared: Array, rng: np.random.Generator
) -> Array:
    """Orthonormal directions: those of least information, and those of the shared coordinates."""
    basis = rng.standard_normal((len(free), _BATCH)) * free[:, None]
    for _ in range(_POWER_STEPS):
        basis = linalg.qr(basis - times(basis), mode="economic", check_finite=False)[0]
    units = sparse.eye_array(len(free), format="csc")[:, np.flatnonzero(shared)[-_MOST_SHARED:]]
    basis = np.c_[basis, conjugate_gradients(times, units.toarray(), 1e-3)]
    if not np.isfinite(basis).all():
        raise linalg.LinAlgError
    return linalg.qr(basis, mode="economic")[0]


def _conjugate(basis: Array, images: Array) -> tuple[Array, Array]:
    """Axes in the same span along which the information is the identity, and their images."""
    roots, turn = np.linalg.eigh(basis.T @ images)
    _require_positive(roots)
    return basis @ (turn / np.sqrt(roots)), images @ (turn / np.sqrt(roots))


def _draw(times: Operator, basis: Array, axes: Array, images: Array, noise: Array) -> Array:
    """Draws with the covariance that the ``axes`` leave unexplained."""

    def deflated(x: Array) -> Array:
        return times(x) - images @ (images.T @ x) + basis @ (basis.T @ x)

    x = _inverse_root(deflated, noise)
    return x - axes @ (images.T @ x)


def _inverse_root(times: Operator, x: Array) -> Array:
    """A matrix to the power -1/2 times each column, by Lanczos's method."""
    length = np.linalg.norm(x, axis=0)
    vectors, small = (
        [np.zeros_like(x), x / length],
        np.zeros((len(length), *[_MOST_LANCZOS + 1] * 2)),
    )
    earlier, beta = np.zeros((len(length), 0)), np.zeros(len(length))
    for k in range(_MOST_LANCZOS):
        image = times(vectors[-1]) - beta * vectors[-2]
        small[:, k, k] = alpha = np.vecdot(image.T, vectors[-1].T)
        roots, turn = np.linalg.eigh(small[:, : k + 1, : k + 1])
        _require_positive(roots)
        mix = np.vecdot(turn, (turn[:, 0] / np.sqrt(roots))[:, None])
        change = np.linalg.norm(mix - np.pad(earlier, [(0, 0), (0, 1)]))
        # What counts is the part of a draw beyond the noise itself, which may be small.
        if k and change <= PRECISION * np.linalg.norm(mix[:, 1:]) + 1e-6:
            return length * sum(v * weight for v, weight in zip(vectors[1:], mix.T, strict=True))
        image -= alpha * vectors[-1]
        small[:, k + 1, k] = beta = np.linalg.norm(image, axis=0)
        vectors.append((image / (beta + 1e-300)).astype(np.float32))
        earlier = mix
    raise linalg.LinAlgError


def _require_positive(roots: Array) -> None:
    """Below this, single precision cannot tell an eigenvalue from zero."""
    if not roots.min() > 1e-5:
        raise linalg.LinAlgError
