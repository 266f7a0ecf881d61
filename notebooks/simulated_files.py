"""The files that the case studies read. All are simulated, and are written to ``output/``."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import bayespsy as bp

FOLDER = Path("output")
OPTIONS = np.array(list("ABCD"))


def write_exam(candidates: int = 2000, seed: int = 1) -> None:
    """Two years' answers, the key, and last year's conversion table.

    The candidates of 2025 are 0.25 abler, and their own items 0.5 harder. Three faults are planted
    in that year: the key of X07 is wrong, X12 is 0.8 harder in a second language, and the anchor
    item A04 has become 0.9 easier.
    """
    rng = np.random.default_rng(seed)
    anchor = _choices("A", 12, 0.0, rng)
    old = pd.concat([anchor, _choices("Y", 14, -0.2, rng), _essays("Y", -0.2)])
    new = pd.concat([anchor, _choices("X", 14, 0.3, rng), _essays("X", 0.3)])
    new.loc["A04", "b1"] -= 0.9
    items = pd.concat([old, new]).query("model == '3pl'").index.unique()
    key = pd.Series(rng.integers(4, size=len(items)), items)

    FOLDER.mkdir(exist_ok=True)
    for year, form, mean in ((2024, old, 0.0), (2025, new, 0.25)):
        second = rng.random(candidates) < 0.3
        ability = rng.normal(mean, 1, candidates)
        scores = bp.simulate_irt(form, ability=ability, seed=rng)
        if year == 2025:
            harder = bp.simulate_irt(form, ability=ability - 0.8, seed=rng)
            scores.loc[second, "X12"] = harder["X12"]
        sheet = _as_letters(scores, key, rng)
        sheet.insert(0, "language", np.where(second, "second", "native"))
        sheet.index = pd.RangeIndex(1, candidates + 1, name="candidate") + year * 10_000
        sheet.to_csv(FOLDER / f"answers_{year}.csv")

    key["X07"] = (key["X07"] + 1) % 4
    raw = pd.RangeIndex(33, name="raw")
    with pd.ExcelWriter(FOLDER / "exam.xlsx") as book:
        pd.DataFrame({"item": items, "key": OPTIONS[key]}).to_excel(
            book, sheet_name="key", index=False
        )
        pd.Series(100 + 3.125 * raw, raw, name="scale").to_excel(book, sheet_name="scale 2024")


def write_trial(patients: int = 120, seed: int = 1) -> None:
    """A symptom score at five visits. Patients with a high score tend not to come back.

    The mean starts at 24. Each four weeks it falls by 1 under placebo, and by 2 under the drug.
    """
    rng = np.random.default_rng(seed)
    treated = rng.permutation(np.arange(patients) % 2)
    panel = bp.simulate_panel(
        24 - np.outer(1 + treated, np.arange(5)),
        corr="ar1",
        alpha=0.75,
        scale=36,
        dropout=lambda score: expit(2 - 0.14 * (score - 22)),
        seed=rng,
    )
    visits = {
        "patient": panel["id"],
        "arm": np.where(treated[panel["id"] - 1], "drug", "placebo"),
        "week": 4 * (panel["time"] - 1),
        "score": panel["y"].round(1).fillna(-99),
    }
    FOLDER.mkdir(exist_ok=True)
    pd.DataFrame(visits).to_csv(FOLDER / "trial.csv", sep=";", decimal=",", index=False)


def write_survey(persons: int = 800, seed: int = 1) -> None:
    """Eight statements rated in four words, with 6% of the answers left blank at random.

    One class prefers the middle answers, and the other the ends. The log odds of the second are
    -0.6 at the age of 45, and rise by 0.04 a year. The attitude is standard normal in both.
    """
    rng = np.random.default_rng(seed)
    age = rng.integers(18, 76, persons)
    classes = 1 + (rng.random(persons) < expit(-0.6 + 0.04 * (age - 45)))
    steps = np.array([[-2.2, -0.2], [0.0, 0.0], [2.2, 0.2]])  # threshold by class
    thresholds = np.linspace(-0.7, 0.7, 8)[:, None, None] + steps
    ratings = bp.simulate_mixture(thresholds, classes=classes, extremes=True, seed=rng).responses
    words = np.array(["strongly disagree", "disagree", "agree", "strongly agree"])
    survey = pd.DataFrame(words[ratings], columns=[f"q{j}" for j in range(1, 9)])
    survey = survey.mask(rng.random(survey.shape) < 0.06)
    survey.insert(0, "age", age)
    FOLDER.mkdir(exist_ok=True)
    survey.to_excel(FOLDER / "survey.xlsx", index=False)


def _choices(form: str, n: int, shift: float, rng: np.random.Generator) -> pd.DataFrame:
    difficulty = rng.permutation(np.linspace(-1.2, 1.2, n)) + shift
    items = {"model": "3pl", "a": rng.uniform(1.1, 2, n), "b1": difficulty, "c": 0.2}
    return pd.DataFrame(items, [f"{form}{j:02}" for j in range(1, n + 1)])


def _essays(form: str, shift: float) -> pd.DataFrame:
    location = np.array([-0.3, 0.3]) + shift
    items = {"model": "gpcm", "a": 1.0, "b1": location - 1, "b2": location, "b3": location + 1}
    return pd.DataFrame(items, [f"{form}_essay1", f"{form}_essay2"])


def _as_letters(scores: pd.DataFrame, key: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """A wrong answer becomes any other option, or now and then a blank."""
    sheet = scores.copy()
    for item in scores.columns.intersection(key.index):
        wrong = scores[item] == 0
        letters = OPTIONS[(key[item] + wrong * rng.integers(1, 4, len(scores))) % 4]
        sheet[item] = np.where(wrong & (rng.random(len(scores)) < 0.05), "", letters)
    return sheet
