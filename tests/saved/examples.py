"""Write one small result of each kind, and the numbers that it gives, to a new folder.

``python -m tests.saved.examples`` names the folder by the format and the generation of ArviZ.
Folders that a release has written are never changed.
"""

import json
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import bayespsy as bp
from bayespsy.core.storage.files import FORMAT_VERSION
from tests.gee.cases import LEAVERS
from tests.irt import banks
from tests.study.means import analyse, generate

STUDY = {"generate": generate, "analyse": analyse, "conditions": {"n": [10]}, "seed": 1}

#: What is asked of each result that has a member of this name. Each answer is repeatable numbers.
QUESTIONS = {
    "summary": lambda x: x.summary(),
    "table": lambda x: x.table,
    "items": lambda x: x.items,
    "bootstrap": lambda x: x.se("sandwich" if x.method == "ml" else None),
    "abilities": lambda x: x.abilities()[:5],
    "membership": lambda x: x.membership[:5],
    "marginal_contrast": lambda x: x.predict(bp.datasets.load("respiratory_gaps")[:5]),
    "elpd": lambda x: [x.elpd],
    "replicates": lambda x: x.replicates[:2],
    "probabilities": lambda x: x.probabilities,
    "pre": lambda x: x.pre,
}


def answers(result):
    found = {}
    for name, question in QUESTIONS.items():
        if name in dir(result):
            frame = pd.DataFrame(question(result)).select_dtypes("number").astype(float)
            found[name] = {str(key): column.tolist() for key, column in frame.items()}
    return found


def examples():
    short = {"draws": 40, "tune": 100, "chains": 2, "seed": 1}
    p, q = (bp.datasets.load(f"neat_2pl_{group}").iloc[:300, 12:19] for group in "pq")
    priors = {"b": bp.Prior("Normal", mu=bp.Prior("Normal"), sigma=2)}
    models = [bp.IRT(p, priors=priors), bp.IRT(q, priors=priors)]
    fits, posteriors = [m.fit() for m in models], [m.sample(**short) for m in models]

    rated = bp.datasets.load("verbal_aggression_3cat").filter(regex="^S1")
    rated["S1DoCurse"] = rated["S1DoCurse"].clip(upper=1)
    persons = {"groups": "gender", "regression": "anger"}
    persons["data"] = bp.datasets.load("verbal_aggression")
    grouped = bp.IRT(rated, "2pl+rsm", **persons).fit()

    totals = [
        pd.DataFrame({"form": x.iloc[:, :3].sum(axis=1), "A": x.iloc[:, 3:].sum(axis=1)})
        for x in (p, q)
    ]
    smooth = [bp.LogLinear(x, max_score=(3, 4), degrees=2) for x in totals]
    counts = [bp.ScoreFrequencies(x["form"], max_score=3) for x in totals]
    banked = bp.ItemParameters(fits[1].items, fits[1].cov(), n=300)
    chain, true_score = bp.equate(*fits, design="ce"), bp.equate_true_score(*fits)
    halves = {"min_score": 1, "max_score": 2.5, "step": 0.5}
    stratified = [
        bp.ScoreFrequencies(1 + x["form"] / 2, covariates=x["A"] > 2, **halves) for x in totals
    ]

    rost = bp.datasets.load("rost2")[::5]
    classes = {
        "responses": rost.iloc[:, 2:8],
        "scores": "meanvar",
        "concomitant": "x1",
        "data": rost,
    }
    mixture = bp.RaschMixture(k=2, **classes)
    rated = bp.datasets.load("verbal_aggression_3cat").iloc[:, :6]

    trial = {"data": bp.datasets.load("respiratory_gaps"), "groups": ["center", "id"]}
    trial |= {"time": "visit", "family": "binomial"}
    gee = bp.GEE("outcome ~ treat + age", corr="~ lag", weights="w", **trial)
    ordinal = trial | {"family": "ordinal", "corr": "exchangeable"}
    return {
        "irt-fit": fits[0],
        "irt-restricted": bp.IRT(q, fixed=fits[0].items[3:]).fit(),
        "irt-weighted": bp.IRT(p + 1, categories=[1, 2], sampling_weights=1 + p.iloc[:, 0]).fit(),
        "irt-long": bp.IRT(banks.answers(300, 15, 3), "rasch", long=banks.LONG).fit(),
        "irt-groups": grouped,
        "irt-form": grouped.form(grouped.items.index[:4], "male"),
        "irt-mode": models[0].fit("map"),
        "irt-posterior": posteriors[0],
        "loo": posteriors[0].loo(),
        "predictive-check": posteriors[0].predictive_check(10, seed=1),
        "loglinear-fit": smooth[0].fit(),
        "loglinear-posterior": smooth[0].sample(**short),
        "degree-selection": bp.select_degrees(totals[0]["A"], max_score=4, degrees=[1, 2]),
        "equating": chain,
        "equating-bootstrap": bp.equate(
            *fits, design="ce", see="bootstrap", replications=10, seed=1
        ),
        "equating-banked": bp.equate(fits[0], banked, design="pse"),
        "equating-posterior": bp.equate(*posteriors, design="ce"),
        "equating-totals": bp.equate(*(model.fit() for model in smooth), design="pse"),
        "equating-classical": bp.equate_classical(*counts, "linear"),
        "equating-comparison": bp.compare_equatings(chain=chain, again=chain),
        "equating-tucker": bp.equate_classical(*(m.fit() for m in smooth), "tucker", design="pse"),
        "equating-levine": bp.equate_classical(*(m.fit() for m in smooth), "levine", design="pse"),
        "equating-arc": bp.equate_classical(*counts, "circle-arc"),
        "equating-steps": true_score.then(bp.equate(fits[1], fits[0], design="ce")),
        "equating-forms": bp.equate(*(fits[0].form(p.columns[k:]) for k in (0, 1)), design="pre"),
        "equating-covariates": bp.equate(*stratified, design="nec"),
        "link": bp.link(*fits),
        "link-purified": bp.link(*fits, purify=True),
        "linked-forms": bp.link_forms({2024: fits[0], 2025: banked}),
        "mixture-fit": mixture.fit(starts=3, seed=1),
        "mixture-posterior": mixture.sample(**short),
        "mixture-ratings": bp.RaschMixture(rated, 1, scores="meanvar").fit(),
        "mixture-normal": bp.RaschMixture(
            rated.mask(np.eye(*rated.shape, dtype=bool)), 2, scores="normal"
        ).fit(starts=4, seed=1),
        "class-selection": bp.select_classes(k=[1, 2], starts=3, seed=1, **classes),
        "bootstrap-test": bp.bootstrap_lrt(
            bp.RaschMixture(k=1, **classes).fit(), replications=3, starts=2, seed=1
        ),
        "gee-fit": gee.fit(),
        "gee-scale": bp.GEE("age ~ treat", **trial | {"family": "gaussian"}, scale="~ sex").fit(),
        "gee-ordinal": bp.GEE("I(outcome + baseline) ~ treat", **ordinal).fit(),
        "gee-dropout": bp.GEE(
            "outcome ~ treat", dropout="previous", corr="ar1", **trial | {"data": LEAVERS}
        ).fit(),
        "gee-decay": bp.GEE(
            "outcome ~ treat", corr="decay", subgroups=trial["data"]["visit"] // 2, **trial
        ).fit(),
        "gee-multinomial": bp.GEE(
            "I(outcome + baseline) ~ treat", **ordinal | {"family": "multinomial"}
        ).fit(),
        "pool": bp.pool([bp.IRT(x).fit() for x in (p[:200], p[100:])]),
        "gee-posterior": gee.sample(**short),
        "correlation-selection": bp.select_correlation("outcome ~ treat", corr=["ar1"], **trial),
        "study": bp.run_study(replications=3, **STUDY),
    }


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format{FORMAT_VERSION}-arviz{version('arviz')[0]}")
    folder.mkdir()
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        results = examples()
    for name, result in results.items():
        result.save(folder / f"{name}.nc")
    expected = {name: answers(result) for name, result in results.items()}
    (folder / "answers.json").write_text(json.dumps(expected) + "\n")
    bp.run_study(replications=3, path=folder / "study.jsonl", **STUDY)
