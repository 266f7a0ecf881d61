"""Log-linear models. The truth is the fit to the whole population."""

from functools import cache, partial

import bayespsy as bp
from validation.intervals.design import Design
from validation.intervals.equating import ANCHOR, Group, X, census, sample, totals


def model(scores):
    return totals(bp.LogLinear, [scores], degrees=3, basis="uniform")[0]


@cache
def truth(group):
    return model(census(group)).fit().params


def generate(rng, group):
    return model(sample(rng, group)), truth(group)


def analyse(model, kinds):
    fit = model.fit()
    return {name: fit.summary(**options) for name, options in kinds.items()}


def design(title, group, **kinds):
    return Design(title, partial(generate, group=group), partial(analyse, kinds=kinds))


DESIGNS = {
    "two_scores": design("two scores", Group((X, ANCHOR)), Wald={}, sandwich={"se": "sandwich"}),
    "weights": design("sampling weights", Group((X,), selection=0.15), sandwich={}),
    "resampled": design(
        "300 persons",
        Group((X,), persons=300),
        jackknife={"se": "jackknife"},
        bootstrap={"se": "bootstrap", "replications": 100},
    ),
}
