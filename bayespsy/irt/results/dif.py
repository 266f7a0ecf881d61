"""Differential item functioning: what a fit's tests and a posterior's intervals share."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.options import generator, listing
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, Record
from bayespsy.core.results.display import table
from bayespsy.core.results.tables import describe_draws
from bayespsy.irt.booklets import groups_answering, unlinked_groups
from bayespsy.irt.results import plots
from bayespsy.irt.results.curves import Curves
from bayespsy.irt.spec import Spec
from bayespsy.irt.splitting import Split, split_items


class Plan(Record):
    """The items to look at, and those that are free by group whichever is looked at."""

    spec: Spec
    items: list[int]
    outside: frozenset[int]
    notes: list[str]

    def freed(self, item: int) -> tuple[int, ...]:
        return tuple(sorted(self.outside | {item}))


class Differences(Curves):
    def dif_curves(
        self, items: Any = None, anchor: Any = None, *, seed: Any = None
    ) -> pd.DataFrame:
        """Expected scores when an item is free by group, as in `dif`.

        Parameters
        ----------
        items
            One item or a list; by default all that `dif` looks at.
        anchor
            As in `dif`.
        seed
            Makes a posterior's curves repeatable.

        Returns
        -------
        DataFrame
            One row for each ``item``, ``group`` and ``ability``: the ``expected`` score, and from a
            posterior its ``lower`` and ``upper`` limits at 95%.

        Examples
        --------
        >>> data = bp.datasets.load("verbal_aggression")
        >>> fit = bp.IRT(data.filter(regex="^S1"), "rasch", groups=data["gender"]).fit()
        >>> list(fit.dif_curves("S1DoScold"))
        ['item', 'group', 'ability', 'expected']
        """
        plan, theta = self._plan(anchor, items), self._ability_index(None).to_numpy()
        pieces, groups = [], self.inner.estimator.groups
        for j, (split, vectors) in self._freed_results(plan, seed).items():
            for group in split.groups(j):
                scores = split.expected(vectors[:: -(-len(vectors) // 1000)], j, group, theta)
                columns = {"ability": theta, "expected": scores.mean(axis=0)}
                if len(scores) > 1:
                    limits = describe_draws(scores, 0.95)
                    columns |= {"lower": limits["lower"], "upper": limits["upper"]}
                names = {"item": self._item_index[j], "group": groups[group]}
                pieces.append(
                    pd.DataFrame({n: [x] * len(theta) for n, x in names.items()} | columns)
                )
        return table(pd.concat(pieces, ignore_index=True), plan.notes)

    def plot_dif(
        self, items: Any = None, anchor: Any = None, *, seed: Any = None, ax: Any = None
    ) -> Any:
        """Plot `dif_curves`: one panel an item, and one line a group.

        Parameters
        ----------
        items, anchor, seed
            As in `dif_curves`.
        ax
            The axes to draw on, one for each item.

        Examples
        --------
        >>> data = bp.datasets.load("verbal_aggression")
        >>> fit = bp.IRT(data.filter(regex="^S1"), "rasch", groups=data["gender"]).fit()
        >>> ax = fit.plot_dif("S1DoScold")
        """
        curves = self.dif_curves(items, anchor, seed=seed)
        return plots.group_curves(curves, self.inner.estimator.groups, ax)

    def _vectors_of(self, split: Split, rng: np.random.Generator, **options: Any) -> Array:
        """The estimate, or the draws, for a model with some items free by group."""
        raise NotImplementedError

    def _plan(self, anchor: Any, items: Any = None) -> Plan:
        own, index = self.inner.estimator, self._item_index
        if not own.groups:
            raise ModelError("DIF compares groups. Fit the model with groups=.")
        chosen, held = (
            [own.structure.labels.index(str(x)) for x in plots.chosen_items(names, index)]
            for names in (items, anchor)
        )
        outside = frozenset(range(len(index))) - set(held)
        notes = ["Each item is freed by group in turn, and the others link the groups."]
        if anchor is not None:
            notes = [f"The groups are linked by the anchor alone: {listing(index[held])}."]
            chosen = [j for j in chosen if j in outside or items is not None]
            if not chosen:
                raise ModelError("Every item is in the anchor. Leave out those to be tested.")
            if apart := unlinked_groups(split_items(own.spec, outside).spec):
                raise ModelError(f"No anchor item links the group {listing(apart)}. Add some.")
        seen = groups_answering(own.spec)
        able = [j for j in chosen if seen[:, j].sum() > 1]
        if (seen.all(axis=0) & ~np.isin(range(len(index)), list(outside))).sum() < 2:
            splits = {j: split_items(own.spec, outside | {j}) for j in able}
            able = [j for j, split in splits.items() if not unlinked_groups(split.spec)]
        if not able:
            raise ModelError(
                f"The groups cannot be compared on {listing(index[chosen])}: that needs an item "
                "that two groups answered, and another that links them."
            )
        if left := sorted(set(chosen) - set(able)):
            notes.append(
                f"Left out, because only one group answered it or no other item links the groups: "
                f"{listing(index[left])}."
            )
            if items is not None:
                warn(DataWarning(notes[-1]))
        return Plan(own.spec, able, outside, notes)

    def _freed_results(
        self, plan: Plan, seed: Any, progress: bool | None = None, **options: Any
    ) -> dict[int, tuple[Split, Array]]:
        """For each item, the model in which it is free, and that model's estimate or draws."""
        rng, models = generator(seed), dict.fromkeys(map(plan.freed, plan.items))
        found = {}
        with progress_bar("DIF", len(models), progress) as advance:
            for freed in models:
                split = split_items(plan.spec, freed)
                found[freed] = split, self._vectors_of(split, rng, **options)
                advance(1)
        return {j: found[plan.freed(j)] for j in plan.items}
