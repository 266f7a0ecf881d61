"""Ratings with the log odds ηₖ of category k against the one below it."""

from bayespsy.irt.items.base import ItemModel, Library, Tensor, steps


class GPCM(ItemModel):
    name, adjective, title, link = "gpcm", "GPCM", "Generalised partial credit model", "logit"
    ratings = exponential_family = True

    def probabilities(self, eta: Tensor, c: Tensor, xp: Library, special: Library) -> Tensor:
        sums = xp.concatenate([xp.zeros_like(eta[..., :1, :]), xp.cumsum(eta, axis=-2)], axis=-2)
        return special.softmax(sums, axis=-2)

    def derivatives(self, eta: Tensor, c: Tensor, p: Tensor) -> Tensor:
        reached, _ = steps(p.shape[-2])
        return p[..., None, :] * (reached[..., None] - (reached.T @ p)[..., None, :, :])


class PCM(GPCM):
    name, adjective, title = "pcm", "PCM", "Partial credit model"
    unit_slopes = True


class RSM(PCM):
    name, adjective, title = "rsm", "RSM", "Rating scale model"
    equal_steps = True
