"""The public pool."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayespsy.core.errors import warn
from bayespsy.core.record import saved
from bayespsy.core.results import plotting
from bayespsy.core.results.display import Displayed
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.pooling.combination import Combination
from bayespsy.core.results.pooling.members import (
    read_fits,
)
from bayespsy.core.results.tables import select_parameters
from bayespsy.core.storage.files import Saved


class Pool(Displayed, Saved, tag="pool"):
    """Fits of one model, combined by Rubin's rules. ``fits`` holds them.

    Examples
    --------
    >>> ohio = bp.datasets.load("ohio")
    >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
    >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
    >>> pooled = bp.pool([model.fit() for model in models])
    >>> len(pooled.fits)
    3
    """

    fits: tuple[Fit[Any], ...] = saved("fits")

    @property
    def inner(self) -> Combination:
        """For the package's own use, and no part of the public interface."""
        return Combination(tuple(fit.inner for fit in self.fits))

    @property
    def params(self) -> pd.Series:
        """The means of the fits' estimates, by (parameter, label)."""
        return self.summary()["estimate"]

    def summary(
        self, se: str | None = None, level: float = 0.95, *, df: Any = None, **resampling: Any
    ) -> pd.DataFrame:
        """The estimates with their errors, t intervals, ``df`` and ``missing_information``.

        Parameters
        ----------
        se, level, **resampling
            As in a fit's ``summary``.
        df
            The degrees of freedom that complete data would have: a number, or for GEE
            ``"clusters"`` or ``"satterthwaite"``. By default they count as infinite.

        Examples
        --------
        >>> ohio = bp.datasets.load("ohio")
        >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
        >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
        >>> pooled = bp.pool([model.fit() for model in models])
        >>> list(pooled.summary())
        ['estimate', 'se', 'lower', 'upper', 't', 'p', 'df', 'missing_information']
        """
        return self.inner.summary(se, level, df, resampling)

    def wald_test(
        self, contrast: Any, value: Any = 0, *, se: Any = None, df: Any = None, **resampling: Any
    ) -> pd.DataFrame:
        """Test jointly that linear combinations have given values. The statistic is Li's D1.

        Parameters
        ----------
        contrast
            For GEE, as in a fit's ``wald_test``. Otherwise a (parameter, label), a parameter's
            name for all of its elements, a mapping from those pairs to weights, or a list of these.
        value
            The value of each combination under the hypothesis.
        se, df, **resampling
            As in `summary`.

        Examples
        --------
        >>> ohio = bp.datasets.load("ohio")
        >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
        >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
        >>> pooled = bp.pool([model.fit() for model in models])
        >>> list(pooled.wald_test("smoke"))
        ['statistic', 'df', 'p', 'df_denominator']
        """
        return self.inner.test_contrast(contrast, value, se=se, df=df, **resampling)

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
        """The GEE fits' ``marginal_means``, pooled on the scale of the link.

        Examples
        --------
        >>> ohio = bp.datasets.load("ohio")
        >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
        >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
        >>> pooled = bp.pool([model.fit() for model in models])
        >>> pooled.marginal_means("smoke").shape
        (2, 6)
        """
        return self.inner.intervals("marginal_means", (variable, by, at, kind), level, options)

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
        """The GEE fits' ``mean_differences``, pooled.

        Examples
        --------
        >>> ohio = bp.datasets.load("ohio")
        >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
        >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
        >>> pooled = bp.pool([model.fit() for model in models])
        >>> list(pooled.mean_differences("smoke").index)
        ['1 - 0']
        """
        arguments = variable, by, at, kind, correction
        return self.inner.intervals("mean_differences", arguments, level, options)

    def ratios(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The GEE fits' ``ratios``, pooled as logs.

        Examples
        --------
        >>> ohio = bp.datasets.load("ohio")
        >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
        >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
        >>> pooled = bp.pool([model.fit() for model in models])
        >>> pooled.ratios().shape
        (2, 8)
        """
        return self.inner.intervals("ratios", (), level, options)

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        se: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the pooled estimates with their intervals, as a fit's ``plot`` does.

        Examples
        --------
        >>> ohio = bp.datasets.load("ohio")
        >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
        >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
        >>> pooled = bp.pool([model.fit() for model in models])
        >>> ax = pooled.plot("beta")
        """
        rows = select_parameters(self.summary(se, level), parameters)
        return plotting.forest({"pool": rows}, ax, f"estimate and {100 * level:g}% interval")

    def _title(self) -> str:
        return f"{self.fits[0].inner.jobs.description.title()}: {len(self.fits)} fits, pooled"

    def _facts(self) -> dict[str, str]:
        first, *rest = (fit.inner.jobs.description.facts() for fit in self.fits)
        return {name: x for name, x in first.items() if all(own.get(name) == x for own in rest)}

    def _shown(self) -> pd.DataFrame:
        return self.summary()

    def _notes(self) -> list[str]:
        return self.summary().attrs["notes"]


def pool(fits: Iterable[Fit[Any]]) -> Pool:
    """Combine fits of one model to imputed data sets, or to plausible values, by Rubin's rules.

    A mixture's classes are first matched to those of the first fit.

    Parameters
    ----------
    fits
        Two or more results of ``fit()``, with the same parameters.

    Examples
    --------
    >>> ohio = bp.datasets.load("ohio")
    >>> imputed = [ohio.assign(resp=ohio.resp.mask(ohio.index % 7 == k, 0)) for k in range(3)]
    >>> models = [bp.GEE("resp ~ smoke", x, groups="id", family="binomial") for x in imputed]
    >>> pooled = bp.pool([model.fit() for model in models])
    >>> print(pooled.params["beta", "smoke"].round(1))
    0.3
    """
    pooled = Pool(read_fits(fits))
    for problem in pooled.inner.problems():
        warn(problem)
    return pooled
