"""Ratings with P(category k or higher) = logistic(ηₖ)."""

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
