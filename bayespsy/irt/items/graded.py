"""Ratings with P(category k or higher) = logistic(ηₖ)."""

import numpy as np
from scipy.special import expit

from bayespsy.irt.items.base import ItemModel, Library, Tensor, steps


class GRM(ItemModel):
    name, adjective, title, link = "grm", "GRM", "Graded response model", "logit"
    ratings = ordered = True

    def probabilities(self, eta: Tensor, c: Tensor, xp: Library, special: Library) -> Tensor:
        above, below = special.expit(eta), special.expit(-eta)
        gaps = -xp.expm1(eta[..., 1:, :] - eta[..., :-1, :])
        middle = above[..., :-1, :] * below[..., 1:, :] * gaps
        return xp.concatenate([below[..., :1, :], middle, above[..., -1:, :]], axis=-2)

    def derivatives(self, eta: Tensor, c: Tensor, p: Tensor) -> Tensor:
        reached, edge = steps(p.shape[-2])
        return edge[..., None] * ((reached.T @ p) * ((1 - reached).T @ p))[..., None, :, :]

    def band(self, categories: int) -> Tensor:
        return (np.arange(categories)[:, None] + [-1, 0]).clip(0, categories - 2)

    def band_derivatives(self, eta: Tensor, c: Tensor, p: Tensor) -> Tensor:
        density, changes = expit(eta) * expit(-eta), np.zeros((*p.shape[:-1], 2, p.shape[-1]))
        changes[..., 1:, 0, :], changes[..., :-1, 1, :] = density, -density
        return changes
