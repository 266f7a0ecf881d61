"""Binary items with P(correct) = c + (1 - c) logistic(η)."""

import numpy as np
from scipy.special import expit

from bayespsy.irt.items.base import ItemModel, Library, Tensor


class ThreePL(ItemModel):
    name, adjective, title, link = "3pl", "3PL", "3PL model", "logit"
    guessing = True

    def probabilities(self, eta: Tensor, c: Tensor, xp: Library, special: Library) -> Tensor:
        above, below = special.expit(eta), special.expit(-eta)
        guessed = c[..., None, None] * below
        return xp.concatenate([below - guessed, above + guessed], axis=-2)

    def derivatives(self, eta: Tensor, c: Tensor, p: Tensor) -> Tensor:
        wrong = p[..., :1, :]
        rises = np.concatenate([expit(eta) * wrong, wrong / (1 - c[..., None, None])], axis=-2)
        return np.stack([-rises, rises], axis=-3)
