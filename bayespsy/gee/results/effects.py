"""What a fit and a posterior both say about effects: ratios, contrasts, predictions and means."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.options import choose, count
from bayespsy.core.record import Array
from bayespsy.core.results.plotting import Axes
from bayespsy.gee.families import FAMILIES
from bayespsy.gee.results import plots
from bayespsy.gee.results.quantities import contrasts, means, predictions
from bayespsy.gee.spec import Spec


def _warn_of_impossible(spec: Spec, means: Array) -> None:
    low, high = FAMILIES[spec.family].range
    if outside := int(np.count_nonzero((means < low) | (means > high))):
        where = f"outside the {spec.family} range in {count(outside, 'row')}"
        reason = "The model does not hold that far from the data."
        warn(DataWarning(f"With the {spec.link} link, the predicted mean is {where}. {reason}"))


class Effects:
    """A fit's tables hold delta-method intervals; a posterior's, those of its draws.

    For a fit, ``**options`` are ``se``, ``df`` and the other arguments of its ``summary``.
    """

    inner: Any

    def ratios(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """exp(β): odds ratios under the logit link, and risk or rate ratios under the log.

        The intercept's row is the baseline odds, risk or rate. Thresholds are left out.

        Parameters
        ----------
        level
            The coverage of the intervals.
        **options
            For a fit, ``se`` and ``df`` as in its ``summary``.

        Examples
        --------
        >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial")
        >>> print(model.fit().ratios().loc["smoke", "estimate"].round(2))
        1.31
        """
        return self.inner.intervals(contrasts.ratios(self.inner.estimator), level, **options)

    def contrast(
        self, contrast: Any, level: float = 0.95, *, exponentiate: bool = False, **options: Any
    ) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients.

        Parameters
        ----------
        contrast
            A mapping from coefficients' names to weights; a coefficient's name; a vector with a
            weight for each coefficient; a list of any of these; or a frame with a row for each
            combination and the names as columns.
        level
            The coverage of the intervals.
        exponentiate
            Whether to give exp of the combination, such as an odds ratio.
        **options
            For a fit, ``se`` and ``df`` as in its ``summary``.

        Examples
        --------
        >>> fit = bp.GEE("Weight ~ Time + Cu", bp.datasets.load("dietox"), groups="Pig").fit()
        >>> fit.contrast({"Cu[T.Cu175]": 1, "Cu[T.Cu035]": -1}).shape
        (1, 6)
        """
        quantity = contrasts.combinations(self.inner.estimator, contrast, exponentiate)
        return self.inner.intervals(quantity, level, **options)

    def predict(
        self,
        data: Any = None,
        *,
        kind: str = "mean",
        interval: bool = False,
        level: float = 0.95,
        offset: Any = None,
        **options: Any,
    ) -> pd.Series | pd.DataFrame:
        """Predict the marginal mean. With new data this evaluates the formula.

        Parameters
        ----------
        data
            New rows; one that lacks a variable gets NaN. By default, the rows that were used.
        kind
            ``"mean"``, or ``"link"`` for the linear predictor. An outcome in categories gets a
            probability for each (row, category), or a linear predictor for each cut or logit.
        interval
            Whether to give a table with the mean's standard error and interval, and not a Series.
        level
            The coverage of the intervals.
        offset
            For new rows: a column, an expression, an array or a number. By default the model's.
        **options
            For a fit, ``se`` and ``df`` as in its ``summary``.

        Examples
        --------
        >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial")
        >>> model.fit().predict(pd.DataFrame({"smoke": [0, 1]}), interval=True).round(3).values
        array([[0.139, 0.013, 0.115, 0.167],
               [0.175, 0.02 , 0.139, 0.218]])
        """
        on_link = choose(kind, ("mean", "link"), "kind of prediction") == "link"
        if options and not interval:
            raise ModelError(f"Only predict(interval=True) takes {', '.join(options)}.")
        quantity = predictions.predictions(self.inner.estimator, data, offset, on_link)
        if interval:
            rows = self.inner.intervals(quantity, level, **options)
        else:
            draws = self.inner.coefficients
            mean = sum(quantity.back(quantity.at(beta)) for beta in draws) / len(draws)
            rows = pd.DataFrame({"prediction": mean}, quantity.index)
        if not on_link:
            _warn_of_impossible(self.inner.estimator.spec, rows.iloc[:, 0].to_numpy())
        return rows if interval else rows["prediction"]

    def marginal_contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        *,
        kind: str = "difference",
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """Compare the mean outcome with every row set to one value and to another.

        For a binary outcome and a treatment, this is the standardised risk difference. The other
        covariates, the offset and the weights stay as they are, and count as fixed. This evaluates
        the formula.

        Parameters
        ----------
        variable
            A variable of the formula.
        values
            The values to compare, the reference first. By default, the variable's levels.
        kind
            ``"difference"``, ``"ratio"`` or ``"odds-ratio"``.
        level
            The coverage of the intervals.
        **options
            For a fit, ``se`` and ``df`` as in its ``summary``.

        Examples
        --------
        >>> fit = bp.GEE("outcome ~ baseline + treat", bp.datasets.load("respiratory"),
        ...              groups=["center", "id"], family="binomial").fit()
        >>> print(fit.marginal_contrast("treat", ["P", "A"])["estimate"].round(2).to_dict())
        {'A vs P': 0.24}
        """
        quantity = predictions.margins(self.inner.estimator, variable, values, kind)
        return self.inner.intervals(quantity, level, **options)

    def marginal_means(
        self,
        variable: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        kind: str = "mean",
        *,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimate the mean at each level of a variable: least-squares means, as in emmeans.

        The linear predictor is averaged over the other factors' levels with equal weights. Numbers,
        and any offset, are held at their means over the rows that the fit used.

        Parameters
        ----------
        variable
            A variable of the formula.
        by
            One or more others, at each of whose levels the means are given.
        at
            For any variables, a value or a list of values to use in place of the default.
        kind
            ``"mean"``, or ``"link"`` for the linear predictor.
        level
            The coverage of the intervals.
        **options
            For a fit, ``se`` and ``df`` as in its ``summary``.

        Examples
        --------
        >>> fit = bp.GEE("outcome ~ treat * C(visit) + age", bp.datasets.load("respiratory"),
        ...              groups=["center", "id"], family="binomial").fit()
        >>> fit.marginal_means("treat", by="visit").loc[4, "estimate"].round(2).to_dict()
        {'A': 0.61, 'P': 0.44}
        """
        quantity = means.marginal_means(self.inner.estimator, variable, by, at, kind)
        return self.inner.intervals(quantity, level, **options)

    def mean_differences(
        self,
        variable: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        kind: str = "mean",
        correction: str | None = None,
        *,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """Compare the `marginal_means` of each pair of levels, the later less the earlier.

        Parameters
        ----------
        variable, by, at, kind, level, **options
            As in `marginal_means`.
        correction
            For a fit's p-values, over the whole table: ``"holm"``, ``"bonferroni"`` or ``"fdr"``.

        Examples
        --------
        >>> fit = bp.GEE("outcome ~ treat * C(visit) + age", bp.datasets.load("respiratory"),
        ...              groups=["center", "id"], family="binomial").fit()
        >>> fit.mean_differences("treat", by="visit").loc[4, "estimate"].round(2).to_dict()
        {'P - A': -0.17}
        """
        estimator = self.inner.estimator
        quantity = means.mean_differences(estimator, variable, by, at, kind, correction)
        return self.inner.intervals(quantity, level, **options)

    def plot_means(
        self,
        variable: str,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        kind: str = "mean",
        *,
        level: float = 0.95,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Plot the `marginal_means` with their intervals: along ``by``, a line for each level.

        Parameters
        ----------
        variable, by, at, kind, level, **options
            As in `marginal_means`.
        ax
            The axes to draw on. An outcome in categories has a panel for each, and takes an array.

        Examples
        --------
        >>> fit = bp.GEE("outcome ~ treat * C(visit) + age", bp.datasets.load("respiratory"),
        ...              groups=["center", "id"], family="binomial").fit()
        >>> ax = fit.plot_means("treat", by="visit")
        """
        rows = self.marginal_means(variable, by, at, kind, level=level, **options)
        on_link = means.is_on_link(kind)
        return plots.means(rows, self.inner.estimator.spec, on_link, level, ax)
