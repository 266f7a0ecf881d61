"""The internals of a mixture's fit: its equations, its tests, and what is wrong with it."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.inputs.options import count, listing
from bayespsy.core.jobs import Jobs
from bayespsy.core.record import Array, replace
from bayespsy.core.results.estimate import LikelihoodEstimate
from bayespsy.core.results.tables import chi_square_table
from bayespsy.mixture.estimation.equations import MixtureEquations, emptied
from bayespsy.mixture.estimation.estimator import Estimator, MixtureSolution
from bayespsy.mixture.estimation.search import times_reached
from bayespsy.mixture.results.findings import ClassFindings

#: The most by which a finer grid may change the log-likelihood, without a warning.
_GRID_ERROR = 0.05


class MixtureJobs(Jobs[Estimator]):
    _: KW_ONLY
    #: Fits another spec, with the options, checks and warnings of ``fit``.
    fit_spec: Callable[..., "MixtureEstimate"]


class MixtureEstimate(ClassFindings, LikelihoodEstimate[Estimator]):
    jobs: MixtureJobs
    solution: MixtureSolution

    @cached_property
    def _equations(self) -> MixtureEquations:
        return MixtureEquations(self.estimator, self.solution.vector, at_maximum=self.at_maximum)

    def solver_equations(self, kind: str) -> MixtureEquations:
        return self._equations

    def withheld(self, kind: str) -> Array:
        return super().withheld(kind) if self.solution.mode else self._equations.undetermined

    @property
    def at_maximum(self) -> bool:
        return self.solution.mode is None

    def item_covariance(self, kind: str | None, resampling: dict[str, Any]) -> Array:
        """The difficulties' covariance, item by class by item by class."""
        place, shape = self.layout.slices["difficulty"], self.layout["difficulty"].shape
        return self.reported_covariance(kind, **resampling)[place, place].reshape(shape * 2)

    def on_boundary(self) -> Array:
        """A mask of the parameters that ran off, and that a warning should name."""
        mask, place = self.withheld("model").copy(), self.estimator.blocks.slices["score"]
        mask[place] = self.estimator.scores.worrying(mask[place])
        return mask

    def collapsed(self) -> Array:
        """A mask of those of `on_boundary` that are standard deviations of zero."""
        own, (difficulty, score, concomitant) = self.estimator, self.means
        at_zero = own.scores.collapsed(score.T).T & self.at_maximum
        return own.join(0 * difficulty, at_zero, 0 * concomitant) > 0

    @property
    def times_reached(self) -> int:
        return times_reached(self.solution.starts["loglik"].to_numpy())

    def describe_starts(self) -> str:
        return f"the best was reached from {self.times_reached} of {len(self.solution.starts)}"

    def test_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        self.estimator.refuse_unless_comparable(smaller.estimator)
        return super().test_against(smaller, **options)

    def refuse_unless_nested(self, smaller: Any) -> None:
        narrow, wide = smaller.estimator, self.estimator
        if narrow.k != wide.k:
            raise ModelError(
                f"The fits have {narrow.k} and {wide.k} classes, and across numbers of classes the "
                "likelihood ratio is not chi-square. Use the parametric bootstrap, "
                "bp.bootstrap_lrt."
            )
        shares_more = wide.k > 1 and wide.restricted and not narrow.restricted
        if shares_more or not wide.scores.holds(narrow.scores):
            cause = "the freer score distribution"
        elif wide.k > 1 and not wide.data.spans(narrow.data):
            cause = "concomitants that the other lacks"
        else:
            return
        raise ModelError(
            f"The fits are not nested: the one with fewer parameters has {cause}. Compare their "
            "BICs."
        )

    def test_terms(self, **options: Any) -> pd.DataFrame:
        data, design = self.data, self.data.design
        if design is None or self.estimator.k == 1 or set(design.terms) <= {"1"}:
            raise ModelError(
                "There are no terms to test: that takes two classes or more, and concomitant=. To "
                "test the number of classes, use bp.bootstrap_lrt."
            )
        if "1" not in design.terms:
            raise ModelError("Terms are added to an intercept. Give the concomitant formula one.")
        defaults = {"starts": len(self.solution.starts), "seed": 0, "init": self.own_membership}
        terms, fits = [term for term in design.terms if term != "1"], [self]
        for term in reversed(terms):
            end = design.terms[term][0]
            shorter = replace(design, matrix=design.matrix[:, :end], columns=design.columns[:end])
            spec = self.estimator.changed(data=replace(data, design=shorter), priors=())
            fits.insert(0, self.jobs.fit_spec(spec, **defaults | options))
        rows = [larger.test_against(smaller).iloc[0] for smaller, larger in pairwise(fits)]
        tests = {t: (row["statistic"], int(row["df"])) for t, row in zip(terms, rows, strict=True)}
        note = "Likelihood-ratio tests of the concomitants, added in order."
        if self.likelihood.sampled:
            note += " Each is divided by its design effect (Rao and Scott)."
        return chi_square_table(tests, note)

    def problems(self) -> list[Warning]:
        """Also classes that were dropped or have emptied, and parameters on the boundary."""
        k, dropped, found = self.estimator.k, self.solution.dropped, []
        fewer = "fewer classes or " if k > 1 else ""
        if dropped:
            sizes = ", ".join(f"{size:.1%}" for size in dropped)
            found.append(
                f"Dropped {count(len(dropped), 'class')} below min_class_size ({sizes} of the "
                f"persons), which leaves {k} of the {k + len(dropped)} asked for."
            )
        if k > 1 and self.solution.converged and self.solution.searched and self.times_reached == 1:
            tried = count(len(self.solution.starts), "start")
            found.append(
                f"The best maximum was found only once, from {tried}, "
                "so there may be a higher one. Raise starts."
            )
        step = self.estimator.expectation(self.centre)
        if (empty := emptied(step.membership, step.sample.counts)).any():
            withheld = "" if self.solution.mode else ", and its standard errors are withheld"
            found.append(
                f"Class {listing(np.flatnonzero(empty) + 1)} has emptied: it holds fewer than two "
                f"persons{withheld}. Lower k, or set min_class_size."
            )
        if (collapsed := self.collapsed()).any():
            found.append(
                "The solution is on the boundary: "
                f"{listing(map(element_name, self.layout.index[collapsed]))} is zero, as if all "
                "persons of the class were equally able, and its standard error is withheld. Use "
                f'{fewer}fit("map").'
            )
        if (error := self.estimator.grid_error(self.centre, 0.5)) > _GRID_ERROR:
            found.append(
                "A class's abilities spread too widely for the grid on which they are summed out, "
                f"so the log-likelihood is off by about {error:.2g}. Such a class often holds "
                'persons who gave one answer throughout. scores="meanvar" sets them apart.'
            )
        if (open_ := self.on_boundary() & ~collapsed).any():
            names = listing(map(element_name, self.layout.index[open_]), 6)
            message = (
                f"The solution is on the boundary: the data put no limit on {names}. Each runs "
                "off to infinity or is not identified, so it is held at an arbitrary value and its "
                "standard error is withheld."
            )
            if self.layout.split(open_)["difficulty"].any():
                if not self.estimator.steps.binary:
                    message += " A threshold does so if its class never uses a category beside it."
                message += (
                    " The other difficulties of such a class shift with it, to keep their sum "
                    "zero, so only their differences mean anything."
                )
            found.append(f'{message} Use {fewer}fit("map").')
        return [*super().problems(), *map(ConvergenceWarning, found)]

    def notes(self) -> list[str]:
        notes = super().notes()
        if lacking := int((self.withheld("model") & ~self.on_boundary()).sum()):
            notes.append(
                "Some raw scores have the probability zero in a class, which puts "
                f"{count(lacking, 'score parameter')} on the boundary, without a standard error. "
                'The difficulties are not affected. scores="meanvar" avoids this.'
            )
        if self.estimator.k > 1 and not self.solution.searched:
            notes.append("Only your own start was tried. Random starts may find a higher maximum.")
        if (np.diff(self.sizes) > 1e-9).any():
            notes.append(
                "The priors refer to the classes of the maximum-likelihood fit, which keep their "
                "numbers although their sizes no longer fall."
            )
        return notes

    def summary_notes(self, kind: str) -> list[str]:
        reached = [f"Starts: {self.describe_starts()}."] if self.estimator.k > 1 else []
        return super().summary_notes(kind) + reached
