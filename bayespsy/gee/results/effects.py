"""What a fit and a posterior both say about effects: ratios, contrasts, predictions and margins.

Each is defined once, in the solver's coordinates. A fit applies the delta method to it, and a
posterior evaluates it at every draw.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.formula import read_expression
from bayespsy.core.inputs.frames import as_frame, column_or_values
from bayespsy.core.inputs.options import as_array, choose, count, quote, suggest
from bayespsy.core.record import Array, Record
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.solver import Problem
from bayespsy.gee.families import FAMILIES, LINKS, Link, category_shares
from bayespsy.gee.spec import Spec

COMPARISONS = {"difference": "identity", "ratio": "log", "odds-ratio": "logit"}


class Quantity(Record):
    """Values on a scale where they are nearly normal, which ``link`` leads back from."""

    index: pd.Index
    at: Callable[[Array], Array]
    gradient: Callable[[Array], Array]
    link: Link = LINKS["identity"]
    tested: bool = True
    notes: tuple[str, ...] = ()

    def back(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.link.mean(values)


def predictions(estimator: Estimator, data: Any, offset: Any, on_link: bool) -> Quantity:
    """Each row's mean or linear predictor. An ordinal row has one for each category, or cut."""
    index, matrix, offset = _rows(estimator.spec, data, offset)
    x, offset = _predictor(estimator.problem, matrix, offset)
    spec, levels = estimator.spec, estimator.spec.outcome.levels
    if spec.cuts and not on_link:
        return Quantity(
            _crossed(index, levels),
            lambda beta: special.logit(np.maximum(_means(spec, x, offset, beta)[0], 1e-300)),
            lambda beta: _through(LINKS["logit"], *_means(spec, x, offset, beta, True))[1],
            LINKS["logit"],
            tested=False,
        )
    index = _crossed(index, levels[:-1]) if spec.cuts else index
    link = LINKS["identity"] if on_link else LINKS[spec.link]
    return Quantity(index, lambda beta: x @ beta + offset, lambda _: x, link, tested=False)


def margins(estimator: Estimator, variable: str, values: Any, kind: str) -> Quantity:
    """The mean outcome with everyone at each value, compared with everyone at the first."""
    spec, problem = estimator.spec, estimator.problem
    values = _compared_values(spec, variable, values)
    if kind == "odds-ratio" and problem.family.range != (0, 1):
        raise ModelError('Only probabilities have odds. Use kind="ratio" or "difference".')
    data, scale = spec.design.data, LINKS[COMPARISONS[kind]]
    designs = (spec.design.on(data.assign(**{variable: value})) for value in values)
    worlds = [_predictor(problem, matrix, spec.offset) for matrix in designs]
    weights = problem.weights[:: problem.clusters.width]
    shares = weights / weights.sum()

    def compared(beta: Array, part: int) -> Array:
        averages = []
        for x, offset in worlds:
            rows = _means(spec, x, offset, beta, bool(part))
            by_visit = (r.reshape(len(shares), -1, *r.shape[1:]) for r in rows)
            average = [np.tensordot(shares, r, 1) for r in by_visit]
            averages.append(_through(scale, *average)[part])
        return np.concatenate([average - averages[0] for average in averages[1:]])

    index = pd.Index([f"{value} vs {values[0]}" for value in values[1:]], name=variable)
    return Quantity(
        _crossed(index, spec.outcome.levels) if spec.cuts else index,
        lambda beta: compared(beta, 0),
        lambda beta: compared(beta, 1),
        LINKS["identity" if kind == "difference" else "log"],
        notes=(f"The {kind.replace('-', ' ')} of the mean outcome, averaged over the rows used.",),
    )


def _warn_of_impossible(spec: Spec, means: Array) -> None:
    low, high = FAMILIES[spec.family].range
    if outside := int(np.count_nonzero((means < low) | (means > high))):
        where = f"outside the {spec.family} range in {count(outside, 'row')}"
        reason = "The model does not hold that far from the data."
        warn(DataWarning(f"With the {spec.link} link, the predicted mean is {where}. {reason}"))


def _rows(spec: Spec, data: Any, offset: Any) -> tuple[pd.Index, Array, Array | None]:
    if data is None:
        if offset is not None:
            raise ModelError("offset= goes with new data. Give the rows to predict as data=.")
        order = spec.panel.user_order
        offset = None if spec.offset is None else spec.offset[order]
        return spec.panel.user_index, spec.design.matrix[order], offset
    frame = as_frame(data, "the new data")
    offset = spec.offset_expression if offset is None else offset
    if isinstance(offset, str):
        spellings = spec.design.r_spellings
        offset = as_numbers(read_expression(offset, frame, "the offset", r_spellings=spellings))
    elif offset is not None:
        offset = np.full(len(frame), offset) if np.isscalar(offset) else offset
        offset = as_numbers(column_or_values(frame, offset, "offset"))
    elif spec.offset is not None:
        raise ModelError("The model's offset cannot be computed for new rows. Give it as offset=.")
    return frame.index, spec.design.on(frame), offset


def _predictor(problem: Problem, matrix: Array, offset: Array | None) -> tuple[Array, Array]:
    x, offset = problem.family.predictor(matrix, offset)
    return x @ problem.basis, offset


def _means(spec: Spec, x: Array, offset: Array, beta: Array, gradient: bool = False) -> list[Array]:
    """Each row's mean, or its categories' probabilities; and if asked, their gradients."""
    link, cuts = LINKS[spec.link], spec.cuts
    eta = link.held(x @ beta + offset)
    mean = link.mean(eta)
    results = [category_shares(mean.reshape(-1, cuts)).ravel() if cuts else mean]
    if gradient:
        slopes = x * link.slope(eta, mean)[:, None]
        if cuts:
            slopes = np.diff(slopes.reshape(-1, cuts, len(beta)), axis=1, prepend=0, append=0)
        results.append(slopes.reshape(-1, len(beta)))
    return results


def _through(link: Link, means: Array, *gradient: Array) -> list[Array]:
    """link(means), and its gradient from that of the means."""
    with np.errstate(all="ignore"):
        values = link.of(means)
        return [values, *(g / link.slope(values, means)[:, None] for g in gradient)]


def _crossed(index: pd.Index, categories: Sequence[str]) -> pd.MultiIndex:
    rows = index.repeat(len(categories))
    levels = [rows.get_level_values(i) for i in range(rows.nlevels)]
    inner = np.tile(categories, len(index))
    return pd.MultiIndex.from_arrays([*levels, inner], names=[*index.names, "category"])


def _compared_values(spec: Spec, variable: str, values: Sequence[Any] | None) -> list[Any]:
    data = spec.design.data
    if not isinstance(variable, str) or variable not in data:
        advice = suggest(variable, data)
        raise ModelError(f"The formula has no variable {quote(variable)}. {advice}")
    if values is not None:
        if np.ndim(values) != 1 or len(values) < 2 or pd.isna(list(values)).any():
            raise ModelError("values must list at least two values, the reference first.")
        return list(values)
    distinct = data[variable].drop_duplicates().sort_values()
    if distinct.dtype.kind in "fmM" and len(distinct) > 2:
        raise ModelError(f"Say which values of {variable!r} to compare, as in values=[20, 40].")
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct]


def read_contrast(spec: Spec, contrast: Any) -> pd.DataFrame:
    """Weights, with a labelled row for each combination and a column for each coefficient."""
    names = spec.beta.labels
    if isinstance(contrast, pd.DataFrame) and len(contrast):
        rows = [_weights(names, row.to_dict()) for _, row in contrast.iterrows()]
        return pd.DataFrame(rows, contrast.index)
    several = isinstance(contrast, list | tuple | np.ndarray) and not all(
        isinstance(entry, int | float | np.number) for entry in np.array(contrast, object, ndmin=1)
    )
    rows = []
    for entry in contrast if several else [contrast]:
        if isinstance(entry, str) and entry not in names and entry in spec.design.terms:
            rows += [_weights(names, spec.design.columns[j]) for j in spec.design.terms[entry]]
        else:
            rows.append(_weights(names, entry))
    return pd.DataFrame(rows, [_describe(names, row) for row in rows])


def _weights(names: list[str], entry: Any) -> Array:
    entry = {entry: 1} if isinstance(entry, str) else entry
    if isinstance(entry, Mapping | pd.Series):
        for name in set(entry.keys()) - set(names):
            raise ModelError(f"There is no coefficient {quote(name)}. {suggest(name, names)}")
        entry = [entry.get(name, 0) for name in names]
    weights = finite_numbers(entry)
    if weights.shape != (len(names),) or not weights.any():
        raise ModelError(
            f"A contrast needs a weight for each of the {len(names)} coefficients, not all zero; "
            f"or name them, as in {{{names[-1]!r}: 1}}."
        )
    return weights


def finite_numbers(given: Any) -> Array:
    """Finite numbers as an array; anything else as an array of no useful shape."""
    numbers = as_array(given)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _describe(names: list[str], weights: Array) -> str:
    parts = []
    for place in np.flatnonzero(weights):
        sign, size = "-" if weights[place] < 0 else "+", abs(weights[place])
        parts += [sign, names[place]] if size == 1 else [sign, f"{size:g}", names[place]]
    return " ".join(parts).removeprefix("+ ")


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
        spec = self.inner.estimator.spec
        if (name := FAMILIES[spec.family].ratios.get(spec.link)) is None:
            raise ModelError(
                f"With the {spec.link} link, exp(β) is no ratio. Use marginal_contrast(..., "
                'kind="ratio"), or the log or logit link.'
            )
        quantity = self._linear(spec.beta.labels[spec.cuts :], True, f"{name}: exp(beta).")
        return self.inner.intervals(quantity, level, **options)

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
        return self.inner.intervals(self._linear(contrast, exponentiate), level, **options)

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
            ``"mean"``, or ``"link"`` for the linear predictor. An ordinal outcome gets a
            probability for each (row, category), or a linear predictor for each cut.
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
        quantity = predictions(self.inner.estimator, data, offset, on_link)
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
        kind = choose(kind, COMPARISONS, "kind of contrast")
        quantity = margins(self.inner.estimator, variable, values, kind)
        return self.inner.intervals(quantity, level, **options)

    def _linear(self, contrast: Any, exponentiate: bool, *notes: str) -> Quantity:
        weights = read_contrast(self.inner.estimator.spec, contrast)
        matrix = weights.to_numpy() @ self.inner.estimator.problem.basis
        link = LINKS["log" if exponentiate else "identity"]
        return Quantity(weights.index, lambda b: matrix @ b, lambda _: matrix, link, notes=notes)
