"""What a fit and a posterior both offer."""

from typing import Any

import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import generator, quote
from bayespsy.core.inputs.responses.roster import Roster
from bayespsy.core.inputs.responses.tables import Long
from bayespsy.core.results.display import table
from bayespsy.irt.background import long_members, new_members, read_data
from bayespsy.irt.estimation import abilities
from bayespsy.irt.estimation.patterns import Joint
from bayespsy.irt.results import plots
from bayespsy.irt.results.checks import Checks
from bayespsy.irt.results.dif import Differences
from bayespsy.irt.results.form import Form, Selection
from bayespsy.irt.results.scoring import Takers, takers_of


class Calibrated(Checks, Differences):
    @property
    def items(self) -> pd.DataFrame:
        """Item by parameter: ``a``, ``b`` or ``b1``, ``b2``, ..., and in the 3PL ``c``.

        A mixed test has the columns ``model``, ``a``, ``b1``, ``b2``, ... and ``c``.

        These are the estimates, or the posterior means. Fixed and tied values are filled in; a
        fit's ``params`` holds each free parameter once.
        """
        return self.inner.estimator.items(self.inner.centre).table(self._item_index)

    def plausible_values(
        self,
        n: int = 5,
        responses: Any = None,
        *,
        seed: Any = None,
        groups: Any = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """Draw abilities from each person's posterior, under that person's own prior.

        A fit takes the items as known. A posterior gives each column another draw of them.

        Parameters
        ----------
        n
            The number of values for each person.
        responses
            New persons' responses to the same items; by default the model's own.
        seed
            Makes the values repeatable.
        groups, data
            The new persons' groups and covariates, if the model has any and ``responses`` lacks
            their columns.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().plausible_values(3, seed=1).shape
        (1000, 3)
        >>> list(posterior.plausible_values(3, seed=1))
        ['pv1', 'pv2', 'pv3']
        """
        own, takers, rng = (
            self.inner.estimator,
            self._takers(responses, groups, data),
            generator(seed),
        )
        values = {}
        with limited_threads():
            for k, vector in enumerate(self.inner.thinned(n), 1):
                # A value is spread evenly about its node, so the nodes must be close.
                grid = own.structure.grid(vector, takers.members, fineness=3)
                joint = Joint(takers.patterns, own.items(vector).probabilities(grid.nodes), grid)
                values[f"pv{k}"] = abilities.draw(joint, takers.unit, rng)
        return table(values, index=takers.index)

    def form(self, items: Any, group: Any = None) -> Form:
        """Some of the items, with the abilities of one group: a source for `equate`.

        Parameters
        ----------
        items
            The names of the form's items.
        group
            A level of ``groups``; by default the reference.

        Examples
        --------
        >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
        >>> len(fit.form(fit.items.index[:15]).items)
        15
        """
        population = self.inner.estimator.population
        labels = tuple(map(str, plots.chosen_items(items, self._item_index)))
        if group is not None and population is None:
            raise ModelError(f"There is no group {quote(group)}. The model has no groups=.")
        return Form(Selection(self, labels, 0 if group is None else population.number(group)))

    def _takers(self, responses: Any, groups: Any, data: Any, *, priors: bool = True) -> Takers:
        """The persons of new responses, or else the model's own."""
        own = self.inner.estimator
        if (groups is not None or data is not None) and (responses is None or not own.population):
            raise ModelError(
                "groups= and data= describe the persons of responses=, for a model that has "
                "groups or a regression. Drop them."
            )
        if responses is None:
            return Takers(own.solver.patterns, own.unit, own.responses.persons, own.members)
        given = own.responses.table_of(responses)
        answers = own.responses.like(given)
        if own.population is None or not priors:
            return takers_of(answers)
        if isinstance(given, Long):
            return takers_of(answers, long_members(own.population, Roster(given, data), groups))
        frame = as_frame(responses, "responses")
        if len(frame) != len(answers.persons):
            frame = frame.T.set_axis(answers.persons).infer_objects()
        return takers_of(answers, new_members(own.population, read_data(data, frame), groups))
