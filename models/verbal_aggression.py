"""Latent classes of verbal aggression, after Frick, Strobl, Leisch and Zeileis (2012).

Students said whether they would want to, and whether they would, curse, scold or shout in two
situations in which someone else is to blame. Does one Rasch scale hold for all of them?
"""

import warnings

import pandas as pd

import bayespsy as bp
from models.files import save

PAPER_BIC = {
    "none": [3874.632, 3857.567, 3854.350, 3887.361],
    "gender + anger": [3874.632, 3859.119, 3854.823, 3881.709],
}
PAPER_LIKELIHOOD_RATIO = 21.97


def students():
    """The answers of those without an extreme score, and all that is known of them."""
    data = bp.datasets.load("verbal_aggression")
    data = data[data.iloc[:, :12].sum(axis=1).between(1, 11)]
    return data.iloc[:, :12], data


def point_estimates():
    responses, data = students()

    # Some solutions are on the boundary. Printing a selection says which.
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        plain = bp.select_classes(responses, scores="meanvar", seed=1)
        explained = bp.select_classes(
            responses, scores="meanvar", concomitant="gender + anger", data=data, seed=1
        )
    print(explained)
    bics = {
        name: pd.DataFrame({"paper": PAPER_BIC[name], "ours": selection.table["bic"]})
        for name, selection in zip(PAPER_BIC, (plain, explained), strict=True)
    }
    print("\nBIC by concomitants. Where ours is lower, it is at a higher maximum.")
    print(pd.concat(bics, axis=1).round(3))

    fit = explained.best("bic")
    print(f"\n{fit}")
    print(f"\nDo gender and anger predict the class? The paper has {PAPER_LIKELIHOOD_RATIO}.")
    print(bp.anova(plain[3], fit))
    print(f"\n{fit.summary().loc['concomitant']}")
    print("\nThe items that differ between classes")
    print(fit.dif().query("differs")[["difference", "se", "p_adjusted"]])

    save(explained.plot(), "verbal_aggression/criteria")
    save(fit.plot(), "verbal_aggression/profiles")
    save(fit.plot(panels=True), "verbal_aggression/profiles_by_class")
    save(fit.plot_membership(), "verbal_aggression/rootogram")
    save(fit.plot_scores(), "verbal_aggression/scores")
    save(fit.plot_concomitant("gender"), "verbal_aggression/gender")
    save(fit.plot_concomitant("anger"), "verbal_aggression/anger")
    return fit


def posteriors(fit):
    # Under the default prior gender's effect has a long tail, which needs very long chains.
    priors, (responses, data) = {"concomitant": bp.Prior("Normal", mu=0, sigma=1)}, students()
    options = {"scores": "meanvar", "concomitant": "gender + anger", "data": data}
    model = bp.RaschMixture(responses, fit.model.k, priors=priors, **options)
    print(model)
    post = model.sample(draws=2000, seed=1, progress=True)
    comparison = bp.compare(ml=fit, bayes=post)
    print(f"\n{post.diagnose()}\n")
    print(comparison.loc["difficulty"].round(2).to_string())
    save(post.plot(), "verbal_aggression/posterior_profiles")
    save(comparison.plot("difficulty"), "verbal_aggression/ml_and_posterior")


if __name__ == "__main__":
    posteriors(point_estimates())
