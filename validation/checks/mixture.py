"""Rasch mixtures: the search for the maximum, the choice of k, and tests."""

import numpy as np

import bayespsy as bp
from models import study_class_selection
from validation.checks.figures import Figure

#: The BICs that Frick, Strobl, Leisch and Zeileis (2012) print for one to four classes.
PAPER_BIC = {
    "1": [3874.632, 3857.567, 3854.350, 3887.361],
    "gender + anger": [3874.632, 3859.119, 3854.823, 3881.709],
}


def shares(study, *by):
    """The mean of each number that ``analyse`` returned, with its error. A failure counts as 0."""
    rows = study.replications.reset_index()
    groups = rows["estimate"].fillna(0).groupby([rows[name] for name in by], dropna=False)
    return zip(groups.mean().items(), groups.sem(), strict=True)


def any_seed_matches_the_paper(n_jobs, replications=40):
    data = bp.datasets.load("verbal_aggression")
    data = data[data.iloc[:, :12].sum(axis=1).between(1, 11)]

    def analyse(concomitant):
        arguments = {"scores": "meanvar", "concomitant": concomitant, "data": data}
        bic = bp.select_classes(data.iloc[:, :12], **arguments).table["bic"]
        return {"matched": (bic < np.add(PAPER_BIC[concomitant], 5e-4)).all()}

    conditions = {"concomitant": list(PAPER_BIC)}
    study = bp.run_study(
        lambda rng, concomitant: (concomitant, None), analyse, conditions, replications, 1, n_jobs
    )
    for (formula, share), error in shares(study, "concomitant"):
        name = f"mixture, verbal aggression ~ {formula}: seeds as good as the paper for k = 1 to 4"
        yield Figure(name, share, error, (1, 1))


def any_seed_reaches_the_maximum(n_jobs, replications=20):
    ratings = bp.datasets.load("verbal_aggression_3cat").iloc[:, :12]
    models = {
        f"12 ratings, meanvar, k = {k}": bp.RaschMixture(ratings, k, scores="meanvar")
        for k in (1, 2, 3)
    }
    binary = bp.datasets.load("verbal_aggression").iloc[:, :24]
    models["24 binary items, saturated, k = 3"] = bp.RaschMixture(binary, 3)

    def analyse(case):
        return {"loglik": models[case].fit().loglik}

    conditions = {"case": list(models)}
    study = bp.run_study(
        lambda rng, case: (case, None), analyse, conditions, replications, 6, n_jobs
    )
    for case, loglik in study.replications.reset_index().groupby("case")["estimate"]:
        name = f"mixture, verbal aggression, {case}: seeds that reach {loglik.max():.2f}"
        yield Figure(name, (loglik > loglik.max() - 0.005).mean(), None, (0.95, 1))


def response_styles_are_recovered(n_jobs, replications=100):
    # The items are alike in both classes. One prefers the middle categories, and one the ends.
    spreads = np.outer([-1, 0, 1], [1.6, -0.4])
    design = np.linspace(-0.8, 0.8, 12)[:, None, None] + spreads

    def generate(rng, scores, missing):
        simulated = bp.simulate_mixture(design, 1500, class_sizes=[3, 2], extremes=True, seed=rng)
        # Missing at random, but not completely: the first answer decides how many others are.
        chance = missing * 12 / 11 * np.where(simulated.responses["item1"] == 3, 1.25, 0.85)
        blank = rng.random(simulated.responses.shape) < chance[:, None]
        blank[:, 0] = False
        return (simulated.responses.mask(blank), scores, simulated), simulated.truth

    def analyse(data):
        responses, scores, simulated = data
        fit = bp.RaschMixture(responses, 2, scores=scores).fit(starts=3)
        # A conditional model's sizes leave out the extreme scorers.
        true_classes = simulated.classes[fit.classes.notna()]
        errors = (fit.difficulties - simulated.difficulties).to_numpy()
        return {
            "fit": fit,
            "persons in their true class": (fit.classes == simulated.classes).mean(),
            "error in the class sizes": fit.class_sizes[1] - (true_classes == 1).mean(),
            "root mean squared error of thresholds": np.sqrt(np.mean(errors**2)),
            "share of answers missing": responses.isna().mean(axis=None),
        }

    limits = {"persons in their true class": (0.8, 1), "error in the class sizes": (-0.02, 0.02)}
    limits["root mean squared error of thresholds"] = (0, 0.3)
    for scores, missing in [("saturated", 0), ("meanvar", 0), ("normal", 0), ("normal", 1 / 3)]:
        conditions = {"scores": [scores], "missing": [missing]}
        study = bp.run_study(generate, analyse, conditions, replications, 7, n_jobs)
        title = f"mixture, response styles, {scores}, {missing:.0%} missing"
        for (name, mean), error in shares(study, "name"):
            if name in limits or (missing and name != "fit"):
                yield Figure(f"{title}: {name}", mean, error, limits.get(name))
        rows = study.replications.reset_index().dropna(subset="truth")
        covered = rows["truth"].between(rows["lower"], rows["upper"]).groupby(rows["replication"])
        name = f"{title}: coverage of thresholds"
        yield Figure(name, covered.mean().mean(), covered.mean().sem(), (0.93, 0.97))


def bic_finds_rosts_classes(n_jobs, replications=30):
    def generate(rng, k):
        return (k, bp.simulate_mixture(f"rost{k}", seed=rng).responses), None

    def analyse(data):
        k, responses = data
        return {"found": bp.select_classes(responses, starts=5).best("bic").model.k == k}

    study = bp.run_study(generate, analyse, {"k": [1, 2, 3]}, replications, 2, n_jobs)
    for (k, share), error in shares(study, "k"):
        # A third class at the ability ±2.7 loses half its persons as extreme scorers. Even a fit
        # from the true classes then seldom gains what saturated scores cost in BIC.
        name = f"mixture, Rost's design {k}, saturated scores: BIC finds the classes"
        yield Figure(name, share, error, (0.9, 1) if k < 3 else None)


def class_selection(n_jobs):
    for (design, name, *_), row in study_class_selection.run(n_jobs=n_jobs).summary().iterrows():
        within = (0.9, 1) if name == "bic" else None
        label = f"{name.upper()} finds the classes of {design}"
        yield Figure(label, row["mean_estimate"], row["mean_estimate_mcse"], within)


def dif_holds_its_level(n_jobs, replications=500):
    first = np.linspace(-1.5, 1.5, 12)
    second = (
        first + np.r_[3, 3, 3, -3, -3, -3, np.zeros(6)][np.random.default_rng(0).permutation(12)]
    )
    alike = first == second

    def generate(rng):
        return bp.simulate_mixture(np.c_[first, second], 1000, seed=rng).responses, None

    def analyse(responses):
        differs = bp.RaschMixture(responses, 2).fit(starts=3).dif()["differs"].fillna(False)
        return {"false alarm": differs[alike].any(), "found": differs[~alike].mean()}

    study = bp.run_study(generate, analyse, None, replications, 4, n_jobs)
    limits = {"false alarm": (0, 0.05 + 3 * np.sqrt(0.0475 / replications)), "found": (0.9, 1)}
    names = {"false alarm": "tables with any false alarm", "found": "differing items found"}
    for (name, share), error in shares(study, "name"):
        yield Figure(f"mixture, dif() at 5%: {names[name]}", share, error, limits[name])


def bootstrap_test_holds_its_level(n_jobs, replications=100):
    def generate(rng):
        return bp.simulate_mixture(np.linspace(-1, 1, 6), 300, seed=rng).responses, None

    def analyse(responses):
        fit = bp.RaschMixture(responses, 1, scores="meanvar").fit()
        p = bp.bootstrap_lrt(fit, replications=9, starts=2).p
        return {"rejections at 10%": p <= 0.1, "mean p, which should be 0.55": p}

    study = bp.run_study(generate, analyse, None, replications, 5, n_jobs)
    for (name, share), error in shares(study, "name"):
        target, margin = 0.1 if "10%" in name else 0.55, 3 * 0.3 / np.sqrt(replications)
        within = (target - margin, target + margin)
        yield Figure(f"mixture, bootstrap test of a true k = 1: {name}", share, error, within)


CHECKS = [
    any_seed_matches_the_paper,
    any_seed_reaches_the_maximum,
    response_styles_are_recovered,
    bic_finds_rosts_classes,
    class_selection,
    dif_holds_its_level,
    bootstrap_test_holds_its_level,
]
