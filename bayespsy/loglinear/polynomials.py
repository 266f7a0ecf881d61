"""The columns of a log-linear model: orthonormal polynomials in each score, and their products."""

from itertools import product

import numpy as np

from bayespsy.core.record import Array


def orthonormal_polynomials(weights: Array, degree: int) -> Array:
    """Score by degree 0, 1, ...: polynomials that are orthonormal under these weights.

    Each is the last one times the score, less its projection on all before it (Stieltjes's
    procedure). Raw powers are never formed, so high degrees lose no precision.
    """
    weights, scores = weights / weights.sum(), np.arange(len(weights))
    centred = scores - weights @ scores
    columns = np.ones((len(weights), degree + 1))
    for k in range(1, degree + 1):
        column = centred * columns[:, k - 1]
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            column -= columns[:, :k] @ ((weights * column) @ columns[:, :k])
        columns[:, k] = column / np.sqrt(weights @ column**2)
    return columns


def powers(degrees: tuple[int, ...], cross: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Each term's degree in each score: the first score's terms, the second's, and products."""
    if len(degrees) == 1:
        return [(i,) for i in range(1, degrees[0] + 1)]
    first = [(i, 0) for i in range(1, degrees[0] + 1)]
    second = [(0, j) for j in range(1, degrees[1] + 1)]
    return [*first, *second, *product(*(range(1, top + 1) for top in cross))]


def term_label(names: tuple[str, ...], term: tuple[int, ...]) -> str:
    """``"x^2"``, or ``"x^2*a"`` for a product."""
    factors = zip(names, term, strict=True)
    return "*".join(name if k == 1 else f"{name}^{k}" for name, k in factors if k)


def factors(weights: list[Array], terms: list[tuple[int, ...]]) -> list[Array]:
    """For each score, score by term: its polynomials, which are orthonormal under these weights."""
    pairs = zip(weights, np.array(terms).T, strict=False)
    return [orthonormal_polynomials(margin, degrees.max())[:, degrees] for margin, degrees in pairs]
