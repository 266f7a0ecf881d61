"""How often do 95% intervals from a GEE cover the truth, from 10 to 100 clusters?

A trial with two arms, four binary outcomes for each patient, and a correlation of 0.3.
"""

import numpy as np
from scipy.special import expit

import bayespsy as bp
from models.files import output, save


def generate(rng, clusters):
    treated = np.repeat(np.arange(clusters) % 2, 4).reshape(clusters, 4)
    means = expit(-0.4 + 0.8 * treated + 0.2 * np.array([-1.5, -0.5, 0.5, 1.5]))
    trial = bp.simulate_panel(means, "binomial", alpha=0.3, seed=rng)
    return trial.assign(treated=treated.ravel()), {("beta", "treated"): 0.8}


def analyse(trial):
    model = bp.GEE("y ~ treated + time", trial, groups="id", family="binomial", corr="exchangeable")
    fit = model.fit()
    if not fit.converged:
        raise RuntimeError("The fit did not converge: one arm has a single outcome.")
    tables = {kind: fit.summary(kind) for kind in ("sandwich", "jackknife", "mancl-derouen")}
    return tables | {"posterior": model.sample(draws=1000, tune=300, chains=2, cores=1)}


def run(replications=300, n_jobs=-1):
    conditions = {"clusters": [10, 20, 50, 100]}
    return bp.run_study(generate, analyse, conditions, replications, seed=1, n_jobs=n_jobs)


if __name__ == "__main__":
    study = run()
    print(study.summary()[["bias", "coverage", "coverage_mcse", "width", "used"]])
    save(study.plot("coverage"), "study_gee_coverage/coverage")
    study.save(output("study_gee_coverage/study.nc"))
