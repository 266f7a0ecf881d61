"""The correlations that a panel can be given, and normal variables that have them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import as_array, choose, real_number
from bayespsy.core.record import Array
from bayespsy.gee.correlations.patterned import checked_correlation
from bayespsy.gee.correlations.registry import LARGEST_MATRIX

_NAMES = ("independence", "exchangeable", "ar1", "nested", "decay")


class Structure:
    visits: int

    @property
    def independent(self) -> bool:
        return False

    def normals(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Standard normal variables, cluster by visit."""
        raise NotImplementedError

    def _matrix(self) -> Array:
        raise NotImplementedError

    def matrix(self) -> Array:
        if self.visits > LARGEST_MATRIX:
            raise ModelError(f"Past {LARGEST_MATRIX:,} visits, correlate with latent=True.")
        return self._matrix()


@dataclass
class Given(Structure):
    values: Array

    def normals(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape) @ np.linalg.cholesky(self.values).T

    def matrix(self) -> Array:
        return self.values


@dataclass
class Exchangeable(Structure):
    visits: int
    alpha: float

    @property
    def independent(self) -> bool:
        return self.alpha == 0

    def normals(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        normals = rng.standard_normal(shape)
        mean, shared = (
            normals.mean(axis=1, keepdims=True),
            np.sqrt(1 + (self.visits - 1) * self.alpha),
        )
        return np.sqrt(1 - self.alpha) * (normals - mean) + shared * mean

    def _matrix(self) -> Array:
        return np.where(np.eye(self.visits), 1.0, self.alpha)


@dataclass
class AR1(Structure):
    visits: int
    alpha: float

    def normals(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        from scipy.signal import lfilter

        normals = rng.standard_normal(shape)
        normals[:, 1:] *= np.sqrt(1 - self.alpha**2)
        return lfilter([1], [1, -self.alpha], normals)

    def _matrix(self) -> Array:
        return self.alpha ** np.abs(np.subtract.outer(range(self.visits), range(self.visits)))


@dataclass
class BySubgroup(Structure):
    """``between`` holds the correlations of the subgroups, and ``places`` each visit's subgroup."""

    visits: int
    between: Array
    places: Array

    def normals(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        roots, axes = np.linalg.eigh(self.between)
        shared = rng.standard_normal((shape[0], len(roots))) @ (axes * np.sqrt(roots.clip(0))).T
        return shared[:, self.places] + np.sqrt(1 - self.between[0, 0]) * rng.standard_normal(shape)

    def _matrix(self) -> Array:
        return np.where(np.eye(self.visits), 1.0, self.between[np.ix_(self.places, self.places)])


def read_structure(corr: Any, alpha: Any, subgroups: Any, visits: int) -> Structure:
    name = choose(corr, _NAMES, "correlation") if isinstance(corr, str) else "matrix"
    if name in ("nested", "decay"):
        return _by_subgroup(name, alpha, subgroups, visits)
    if subgroups is not None:
        raise ModelError('subgroups= goes with corr="nested" or "decay".')
    if name in ("exchangeable", "ar1"):
        lowest = -1 / max(visits - 1, 1) if name == "exchangeable" else -1
        alpha = real_number(alpha, f"alpha, the {name} correlation,", lowest, 1)
        return (AR1 if name == "ar1" and alpha else Exchangeable)(visits, alpha)
    if alpha:
        raise ModelError('alpha= goes with corr="exchangeable", "ar1", "nested" or "decay".')
    if name == "independence":
        return Exchangeable(visits, 0)
    if (matrix := as_array(corr)).shape != (visits, visits):
        raise ModelError(f"corr must be a name or a {visits} by {visits} matrix of numbers.")
    return Given(checked_correlation(matrix))


def _by_subgroup(name: str, alpha: Any, subgroups: Any, visits: int) -> Structure:
    numbers = as_array(subgroups)
    if numbers.shape != (visits,) or not np.isfinite(numbers).all():
        raise ModelError(f"subgroups must be {visits} numbers, one for each column of means.")
    if np.shape(alpha) != (2,):
        second = "that between them" if name == "nested" else "its decay over one lag"
        raise ModelError(f"alpha must be a pair: the correlation within subgroups, and {second}.")
    within = real_number(alpha[0], "The correlation within subgroups", 0, 1, closed=True)
    highest = within if name == "nested" else 1
    other = real_number(alpha[1], "The second element of alpha", 0, highest, closed=True)
    distinct, places = np.unique(numbers, return_inverse=True)
    lags = np.abs(np.subtract.outer(distinct, distinct))
    between = np.where(lags, other, within) if name == "nested" else within * other**lags
    return BySubgroup(visits, between, places)
