"""How well items and persons fit, and how they are matched. A posterior is taken at its mean."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataWarning, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, count, listing, real_number
from bayespsy.core.inputs.responses.sheets import answer_counts
from bayespsy.core.record import replace
from bayespsy.core.results.display import table
from bayespsy.irt.estimation import abilities, item_fit, mean_squares
from bayespsy.irt.results import plots
from bayespsy.irt.results.curves import Curves

#: S-X² is used if at least this share of the persons answered every item.
_COMPLETE = 0.25


class Checks(Curves):
    def item_fit(self, min_expected: float = 1.0) -> pd.DataFrame:
        """Test whether each item's answers are as the model expects along the scale.

        The test is S-X², on the total scores of those who answered every item. If they are under a
        quarter of the persons, as with booklets, or differ from the rest in ability, it is a score
        test of the curve's shape, on everyone. Both allow for sampling weights.

        Parameters
        ----------
        min_expected
            Neighbouring scores and categories are pooled until each cell expects this many persons.
            The score test leaves out a threshold with under ten times as many on one side.

        Returns
        -------
        DataFrame
            By item: ``statistic``, ``df``, ``p`` and ``rmsea``.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().item_fit())
        ['statistic', 'df', 'p', 'rmsea']
        """
        least, own = real_number(min_expected, "min_expected", 0), self.inner.estimator
        complete = answer_counts(own.sheet) == len(own.structure.labels)
        coordinates = own.solver.coordinates
        units, n = (own.counts, own.squares), own.counts @ complete
        with limited_threads(own.layout.size):
            joint = own.joint(self.inner.centre)
            if n > max(_COMPLETE * own.counts.sum(), 1) and not item_fit.is_selected(
                joint, *units, complete
            ):
                counts, squares = own.counts * complete, own.squares * complete
                sizes = own.structure.categories
                statistic, cells = item_fit.sum_score_statistics(
                    joint, sizes, counts, squares, least
                ).T
                df = cells - (own.structure.own & ~coordinates.pinned).sum(axis=1)
                df -= own.structure.model.equal_steps & own.structure.free[:, 1] & (sizes > 2)
                notes = [f"S-X² on the {count(round(n, 2), 'person')} who answered every item."]
                if own.sampled:
                    notes.append("Each is divided by its design effect (Rao and Scott).")
            else:
                x = coordinates.from_vector(self.inner.centre)
                n = joint.patterns.tally(own.counts[None])[0].sum(axis=1)
                statistic, df = item_fit.shape_statistics(joint, coordinates, x, *units, least).T
                notes = ["Score tests of the curves' shapes, because persons had different items."]
        df = np.maximum(df, 0).astype(int)
        index, tested = self._item_index, np.where(df > 0, df, np.nan)
        if not df.all():
            untested = listing(index[df == 0])
            notes.append(f"Too few persons or scores to test {untested}: p is missing.")
            warn(DataWarning(notes[-1]))
        columns = {"statistic": statistic, "df": df, "p": special.chdtrc(tested, statistic)}
        rmsea = np.sqrt(np.maximum(statistic / tested - 1, 0) / np.maximum(n - 1, 1))
        return table(columns | {"rmsea": rmsea}, notes, index=index)

    def mean_squares(self, by: str = "item") -> pd.DataFrame:
        """Infit and outfit: above 1 the answers are noisier than the model says, below it tamer.

        For an item, squared residuals are averaged over each person's posterior of ability. For a
        person they are taken at the WLE, as is usual.

        Parameters
        ----------
        by
            ``"item"`` or ``"person"``.

        Returns
        -------
        DataFrame
            ``infit``, which weights each answer by its variance; ``outfit``, which does not; and
            for each a normal deviate, ``infit_z`` and ``outfit_z``. Items whose answers never vary
            do not count.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p"), "rasch").fit().mean_squares())
        ['infit', 'infit_z', 'outfit', 'outfit_z']
        """
        by, own = choose(by, ("item", "person"), "by"), self.inner.estimator
        used = own.structure.categories - own.responses.unused.sum(axis=1)
        counted = (used > 1) | ~own.structure.free[:, 1]
        with limited_threads(own.layout.size):
            joint = own.joint(self.inner.centre)
            if by == "item":
                values = mean_squares.of_items(joint, own.counts, own.squares, counted)
            else:
                codes, items, grid = own.codes, own.items(self.inner.centre, None), joint.grid
                theta = abilities.weighted_likelihood(joint.patterns, items, grid)[0]
                values = mean_squares.of_patterns(codes, items, theta, counted)[own.unit]
        index = self._item_index if by == "item" else own.responses.persons
        return table(values, index=index, columns=list(mean_squares.COLUMNS))

    def thresholds(self) -> pd.DataFrame:
        """Item by category: the ability at which that category or a higher is as likely as not.

        These are Thurstone's thresholds, which are always in order. Guessing is left out.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("verbal_aggression_3cat"), "pcm").fit().thresholds().shape
        (24, 2)
        """
        items = self.inner.estimator.items(self.inner.centre)
        items, found = replace(items, c=0 * items.c), np.full(items.b.shape, np.nan)
        for j, (label, size) in enumerate(zip(items.labels, items.categories, strict=True)):
            low, high = np.sort(items.a[j] * items.b[j, : size - 1])[[0, -1]] + [-5, 5]
            theta = np.linspace(low, high, 2001) / items.a[j]
            below = items.select([label]).probabilities(theta)[0].cumsum(axis=0)[:-1]
            found[j, : size - 1] = [np.interp(-0.5, -share, theta) for share in below]
        columns = pd.RangeIndex(1, found.shape[1] + 1, name="category")
        return table(found, index=self._item_index, columns=columns)

    def plot_wright(self, *, ax: Any = None) -> Any:
        """Plot a Wright map: the persons' EAP abilities beside the items' `thresholds`.

        Parameters
        ----------
        ax
            Two axes to draw on, for the persons and for the items.

        Examples
        --------
        >>> axes = bp.IRT(bp.datasets.load("neat_2pl_p"), "rasch").fit().plot_wright()
        """
        own, vector = self.inner.estimator, self.inner.centre
        grid = own.structure.grid(vector, own.members)
        theta = abilities.posterior_moments(own.solver.patterns, own.items(vector), grid)[0]
        counts = {"persons": own.counts}
        if own.groups:
            counts = {x: own.counts * (own.members.group == g) for g, x in enumerate(own.groups)}
        return plots.wright_map(theta, counts, self.thresholds(), ax)
