"""Binary items with P(correct) = logistic(η): the 2PL, and its cases with one slope."""

from bayespsy.irt.items.base import ItemModel, Library, Tensor, steps


class TwoPL(ItemModel):
    name, adjective, title, link = "2pl", "2PL", "2PL model", "logit"
    exponential_family = True

    def probabilities(self, eta: Tensor, c: Tensor, xp: Library, special: Library) -> Tensor:
        return xp.concatenate([special.expit(-eta), special.expit(eta)], axis=-2)

    def derivatives(self, eta: Tensor, c: Tensor, p: Tensor) -> Tensor:
        return (steps(2)[1] * (p[..., 1:, :] * p[..., :1, :]))[..., None, :]


class OnePL(TwoPL):
    name, adjective, title = "1pl", "1PL", "1PL model"
    equal_slopes = True


class Rasch(TwoPL):
    name, adjective, title = "rasch", "Rasch", "Rasch model"
    unit_slopes = True
