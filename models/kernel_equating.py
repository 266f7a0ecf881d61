"""IRT observed-score kernel equating, after Andersson and Wiberg's paper on the R package kequate.

Two groups of 1,000 each took a form of 15 items and an external anchor of 15. The data are
simulated draw for draw as in the paper. The column "paper" holds its equatings as kequate 1.6.4
gives them, from calibrations that stop a little short of the maximum. The paper's two figures
are equating_3pl.png and local_equating.png.
"""

import warnings

import pandas as pd

import bayespsy as bp
from models.files import REFERENCE, reference, save

PAPER = {case["name"]: case for case in reference("equating")["irt"]}


def print_beside_the_paper(title, case, **equatings):
    paper = pd.DataFrame({column: PAPER[case][column] for column in ("equated", "see")})
    ours = bp.compare_equatings(**equatings).table
    print(f"\n{title}")
    print(pd.concat([pd.concat({"paper": paper}, axis=1), ours], axis=1).round(3).to_string())


def papers_calibration(name):
    """Item parameters as another program exported them."""
    stem = REFERENCE / "calibrations" / name
    items = pd.read_csv(f"{stem}_items.csv", index_col=0)
    return bp.ItemParameters(items, pd.read_csv(f"{stem}_cov.csv", header=None), n=1000)


def two_parameters():
    chain = bp.equate(bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q"), design="ce")
    print(chain)
    print_beside_the_paper("Chain equating with the 2PL", "paper-2pl", ours=chain)
    paper = pd.DataFrame(list(PAPER["paper-2pl"]["pre"].values())).T.set_axis(chain.pre.index)
    pre = {"paper": paper.set_axis(chain.pre.columns, axis=1), "ours": chain.pre}
    print("\nPercent relative error of the moments")
    print(pd.concat(pre, axis=1).round(3).to_string())
    save(chain.plot(), "kernel_equating/equating_2pl")
    save(chain.link.plot(), "kernel_equating/anchor_items")
    return chain


def three_parameters():
    p, q = bp.datasets.load("neat_3pl_p"), bp.datasets.load("neat_3pl_q")
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = bp.equate(p, q, design="ce", model="3pl")
    stored = bp.equate(papers_calibration("3pl_p"), papers_calibration("3pl_q"), design="ce")
    both = {"from its calibrations": stored, "from the responses": ours}
    print_beside_the_paper("Chain equating with the 3PL", "paper-3pl", **both)
    for warning in caught:
        print(f"Note: {warning.message}")
    save(ours.plot(), "kernel_equating/equating_3pl")


def local(chain):
    functions = bp.equate(chain.p, chain.q, design="ce", ability=[-1, 0, 1]).by_ability()
    for ability, case in ((-1, "local-low"), (0, "local-average"), (1, "local-high")):
        ours = functions[f"ability {ability}"]
        print_beside_the_paper(f"Local equating at ability {ability}", case, ours=ours)
    save(functions.plot("equated"), "kernel_equating/local_equating")


def point_estimates():
    chain = two_parameters()
    three_parameters()
    local(chain)
    return chain


def posteriors(chain):
    # With 1,000 persons the posterior is near normal, so importance sampling serves.
    p = chain.p.model.sample(method="importance", seed=1)
    q = chain.q.model.sample(method="importance", seed=2)
    print(f"\nGroup P. {p.diagnose()}\nGroup Q. {q.diagnose()}")
    both = {"point estimate": chain, "posterior": bp.equate(p, q, design="ce")}
    print_beside_the_paper("The 2PL equating function and its posterior", "paper-2pl", **both)
    save(bp.compare_equatings(both).plot(), "kernel_equating/posterior")


if __name__ == "__main__":
    posteriors(point_estimates())
