"""The internals of a fit: its equations, and what it must tell its user."""

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, DataWarning, ModelError, warn
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.inference.resampling import read_resampling
from bayespsy.core.inference.solution import Solution
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inference.weighted import tested_design_effect
from bayespsy.core.inputs.options import generator, listing, whole_number
from bayespsy.core.inputs.responses.sheets import answer_counts, refuse_large_table
from bayespsy.core.record import Array, Record
from bayespsy.core.results.estimate import LikelihoodEstimate
from bayespsy.irt.calibration import NODES, Items
from bayespsy.irt.estimation.coordinates import MAX_GUESSING, MIN_SD, Coordinates
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.estimation.reversal import reversed_items
from bayespsy.irt.estimation.solving.equations import IRTEquations
from bayespsy.irt.estimation.solving.solver import MAX_ITER
from bayespsy.irt.spec import MAX_DENSE
from bayespsy.irt.splitting import Split

#: A slope, or a difficulty's distance from the mean, beyond this many sd has run off.
_FAR = 10.0
#: The error of a likelihood ratio is of the order of this squared, times the persons.
_DIF_TOLERANCE = 2e-6


class Refit(Record):
    """The maximum for a model of the same persons, with some items split by group."""

    estimator: Estimator
    solution: Solution

    @cached_property
    def loglik(self) -> float:
        return float(self.estimator.counts @ self.estimator.unit_loglik(self.solution.vector))

    def ratio_to(self, smaller: "Refit") -> float:
        """Twice the log of the likelihood ratio; under sampling weights, over its design effect."""
        statistic = max(2 * (self.loglik - smaller.loglik), 0)
        if self.estimator.sampled:
            statistic /= tested_design_effect(smaller.equations(), self.equations())
        return statistic

    def equations(self) -> tuple[IRTEquations, Any]:
        """With the likelihood. Its outcomes are blank, since the persons are paired by row."""
        own = self.estimator
        equations = IRTEquations(own.solver, self.solution.vector, own.counts)
        blank = np.zeros((len(own.counts), 1))
        return equations, SimpleNamespace(persons=own.persons, outcomes=blank, df=own.df)


class IRTEstimate(LikelihoodEstimate[Estimator]):
    @property
    def items(self) -> Items:
        return self.estimator.items(self.solution.vector)

    def thinned(self, n: int) -> Array:
        """The estimate ``n`` times, where a posterior has ``n`` draws."""
        return self.vectors.repeat(whole_number(n, "n"), axis=0)

    def solver_equations(self, kind: str) -> IRTEquations:
        self.estimator.structure.refuse_large(
            "A covariance matrix, and so any error but the default,"
        )
        if kind.startswith("jackknife"):
            refuse_large_table(self.estimator.sheet)
        return self._equations()

    def variances(self, kind: str | None = None, **resampling: Any) -> Array:
        if not self._is_approximate(self.kind(kind)):
            return super().variances(kind, **resampling)
        settings = read_resampling(resampling)
        seed = 0 if settings.seed is None else settings.seed
        key = ("variances", seed if isinstance(seed, int) else object())
        if key not in self._covariances:
            found = self._equations().approximate_variances(generator(seed), settings.progress)
            if np.isnan(found).any():
                warn(ConvergenceWarning(self._undetermined(np.isnan(found))))
            self._covariances[key] = np.where(self.withheld("model"), np.nan, found)
        return self._covariances[key]

    def _equations(self) -> IRTEquations:
        return IRTEquations(self.estimator.solver, self.solution.vector, self.estimator.counts)

    def _is_approximate(self, kind: str) -> bool:
        plain = self.solution.mode is None and not self.estimator.sampled
        return plain and kind == "model" and self.layout.size > MAX_DENSE

    def _undetermined(self, missing: Array) -> str:
        names = listing(map(element_name, self.layout.index[missing]), 4)
        return (
            f"The data do not determine {'the scale' if missing.all() else names}, so those "
            "standard errors are missing. Drop items with very few answers, or simplify the model."
        )

    def refit(self, split: Split) -> "Refit":
        """The maximum of the likelihood with some items free by group."""
        estimator = Estimator(split.spec)
        # A group that left a category unused is too far from the common estimate to start there.
        near = None if split.spec.responses.unused.any() else split.start(self.solution.vector)
        with limited_threads():
            return Refit(estimator, estimator.solve(_DIF_TOLERANCE, MAX_ITER, near))

    def withheld(self, kind: str) -> Array:
        vector = self.solution.vector
        coordinates = self.estimator.solver.coordinates
        held = coordinates.without_errors(vector) & (self.solution.mode is None)
        # In a resample a guessing parameter can leave zero, so its spread means something.
        pinned = coordinates.lower == coordinates.upper
        return held & (pinned | (vector != 0)) if kind == "bootstrap" else held

    def refuse_unless_nested(self, smaller: Any) -> None:
        """The two may set the scale differently, so curves are compared, not restrictions."""
        inner, outer = (
            Coordinates(smaller.estimator.structure),
            Coordinates(self.estimator.structure),
        )
        if sorted(inner.structure.labels) != sorted(outer.structure.labels):
            raise ModelError("The fits are of differently named items. Fit both to the same table.")
        self._refuse_unless_priors_nested(smaller)
        order = [inner.structure.labels.index(label) for label in outer.structure.labels]
        triples = zip(order, outer.model.models, outer.structure.categories, strict=True)
        if all(inner.model.models[j].has_curves_of(model, size) for j, model, size in triples):
            target = inner.coefficients(inner.arbitrary())[order]
            if outer.distance(np.c_[target, np.zeros(len(order))]) < 1e-7:
                return
        raise ModelError(
            "The fits are not nested: the smaller is not the larger with parameters fixed or tied. "
            "Compare them by AIC or BIC."
        )

    def _refuse_unless_priors_nested(self, smaller: Any) -> None:
        """The larger must be able to give the persons any priors that the smaller can."""
        narrow, wide = smaller.estimator.population, self.estimator.population
        if narrow is None and (wide is None or np.isnan(wide.values[1:]).all()):
            return
        ours, theirs = self.estimator.responses.persons, smaller.estimator.responses.persons
        if wide is not None and len(ours) == len(theirs):
            paired = ours.is_unique and theirs.is_unique and ours.isin(theirs).all()
            rows = theirs.get_indexer(ours) if paired else slice(None)
            wobble = 1 + np.sin(np.arange(smaller.layout.size)) / 3
            priors = np.ones((2, len(ours))) * [[0], [1]]
            if narrow is not None:
                priors = np.array(narrow.priors(wobble, narrow.members.take(rows)))
            if wide.can_give(*priors):
                return
        raise ModelError(
            "The fits are not nested: the larger lacks groups or covariates that the smaller has, "
            "or fixes what it leaves free. Compare them by AIC or BIC."
        )

    def test_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        test = super().test_against(smaller, **options)
        simple, full = sorted([self, smaller], key=lambda estimate: estimate.layout.size)
        if "c" in full.layout and (simple.items.c == 0).sum() > (~full.items.model.guessing).sum():
            test.attrs["notes"].append("c = 0 is on the boundary, so the test is conservative.")
        return test

    def problems(self) -> list[Warning]:
        of_items = () if self.solution.mode else self._troubles()
        return [*super().problems(), *of_items, *self._reversed_keys]

    def notes(self) -> list[str]:
        items, notes = self.items, super().notes()
        if self._is_approximate(self.default_kind):
            notes.append(
                f"With over {MAX_DENSE:,} parameters, the model's standard errors are approximate: "
                "each is within a few percent of the exact one."
            )
        taken = answer_counts(self.estimator.sheet).max() / len(items.labels)
        information = taken * items.information(items.grid[::10]).sum(axis=0).max()
        error = (information * items.sd**2) ** -0.5
        if not error > 0.6 * (NODES[1] - NODES[0]):
            notes.append(
                f"The test measures ability to {error:.2g} sd, finer than the grid of 0.1 sd on "
                'which it is integrated, so the errors of "eap" abilities are rough: use "map" or '
                '"wle".'
            )
        return notes

    def summary_notes(self, kind: str) -> list[str]:
        notes, structure = super().summary_notes(kind), self.estimator.structure
        if "c" in self.layout and structure.own[:, structure.columns["c"]].any():
            notes.append(
                "The data say little about an easy item's own c, so the intervals of its a, b and "
                "c can cover too seldom. If the items allow it, tie or fix c."
            )
        return notes

    def _troubles(self) -> Iterator[Warning]:
        """A warning for each kind of trouble with a maximum of the likelihood, naming its items."""
        items, structure = self.items, self.estimator.structure
        free, unit = structure.free, max(float(items.sd), structure.scale[1])
        pinned = self.estimator.solver.coordinates.pinned
        if (bound := pinned.any(axis=1)).any():
            names = listing(np.array(items.labels)[bound], len(bound))
            yield ConvergenceWarning(
                f"A category that no one chose puts parameters of {names} on the boundary. They "
                "are held at arbitrary values and have no standard error, so do not link on them. "
                'fit("map") gives finite ones.'
            )
        if names := items.named(free[:, 0] & (items.a < 0)):
            yield DataWarning(
                f"The slope is negative for {names}: abler persons score lower. If that is a "
                'reverse-keyed item, recode it. To keep it in fit("map") or sample(), give the '
                "slopes a Normal prior: the default allows only positive ones."
            )
        bounded = free[:, -3] & ~pinned[:, -3] & ((items.c == 0) | (items.c >= MAX_GUESSING))
        if names := items.named(items.model.guessing & bounded):
            yield ConvergenceWarning(
                f"The guessing parameter is on its boundary for {names}. It has no standard error, "
                "and the others hold it fixed, so the intervals of those items' a and b are far "
                'too narrow. fit("map") keeps it inside; tied="c" estimates one for all items.'
            )
        if names := items.named((free[:, 0] | free[:, -1]) & (np.abs(items.a) * unit > _FAR)):
            yield ConvergenceWarning(
                f"The slope runs off for {names}: the curve is nearly a step, and its estimates "
                'and errors mean little. Look for duplicated or dependent items, or use fit("map").'
            )
        distant = free[:, structure.columns["b"]] & (np.abs(items.b - items.mean) > _FAR * unit)
        if names := items.named(distant.any(axis=1) & ~bound):
            yield ConvergenceWarning(
                f"The difficulty runs off for {names}: the item tells little about this group's "
                "abilities, and its estimates and errors mean little. Check its key, or use "
                'fit("map").'
            )
        if names := items.named(free[:, -1] & (items.sd < 10 * MIN_SD * unit)):
            yield ConvergenceWarning(
                f"ability_sd is on its boundary, zero: the items {names} do not measure a common "
                "ability. Check them for reverse keying."
            )

        if self.estimator.population and "ability_sd" in self.layout:
            at, coordinates = self.layout.slices["ability_sd"], self.estimator.solver.coordinates
            if (bound := coordinates.on_bound(self.solution.vector)[at]).any():
                yield ConvergenceWarning(
                    f"{listing(map(element_name, self.layout.index[at][bound]))} is on its "
                    "boundary, and has no standard error: the answers do not show how much those "
                    'abilities vary. Merge small groups, fix it, or use fit("map").'
                )

    @cached_property
    def _reversed_keys(self) -> list[Warning]:
        """A warning of reversed items whose own slope cannot show it: fixed, tied, or a 3PL's."""
        items, estimator = self.items, self.estimator
        checked = (~estimator.structure.own[:, 0] | items.model.guessing) & (items.a > 0)
        if not checked.any():
            return []
        against = reversed_items(estimator, self.solution.vector, checked)
        message = (
            f"Scores on {items.named(against)} fall as those on the other items rise, which this "
            "model cannot show. If that is a reverse-keyed item, recode it."
        )
        return [DataWarning(message)] if against.any() else []
