"""Choose the number of classes by information criteria."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import (
    choose,
    listing,
    quote,
    seed_sequence,
    suggest,
)
from bayespsy.core.model import from_spec
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.mixture.model import RaschMixture, solve
from bayespsy.mixture.results import plots
from bayespsy.mixture.results.fit import MixtureFit
from bayespsy.mixture.spec import read_k

_CRITERIA = ("aic", "bic", "icl")


class ClassSelection(Displayed, Saved, tag="class-selection"):
    """Mixtures with several numbers of classes. ``selection[k]`` is the fit that was asked for k.

    Examples
    --------
    >>> responses = bp.simulate_mixture("rost2", 400, seed=1).responses
    >>> bp.select_classes(responses, [1, 2], scores="meanvar", starts=2, seed=1)[2].model.k
    2
    """

    _fits: dict[int, MixtureFit] = saved("fits")

    def __getitem__(self, k: int) -> MixtureFit:
        if k not in tuple(self):
            raise ModelError(f"There is no fit for k = {quote(k)}. Choose from {listing(self)}.")
        return self._fits[k]

    def __iter__(self) -> Iterator[int]:
        return iter(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """By k: ``loglik``, ``df``, ``aic``, ``bic``, ``icl`` and ``entropy``, and diagnostics.

        ``classes`` is below k if ``min_class_size`` dropped some, ``smallest`` is the least class
        size, and ``reached`` counts the starts that found the best maximum.
        """
        names = ("loglik", "df", *_CRITERIA, "entropy", "converged")
        rows = [
            {name: getattr(fit, name) for name in names}
            | {"classes": fit.inner.estimator.k, "smallest": fit.inner.sizes.min()}
            | {"reached": fit.inner.times_reached, "boundary": bool(fit.inner.on_boundary().any())}
            for fit in self._fits.values()
        ]
        return table(rows, index=pd.Index(list(self), name="k"))

    def best(self, criterion: str = "bic") -> MixtureFit:
        """The fit with the lowest ``"bic"``, ``"aic"`` or ``"icl"``.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 400, seed=1).responses
        >>> bp.select_classes(responses, [1, 2], scores="meanvar", starts=2, seed=1).best().model.k
        2
        """
        name = choose(criterion, _CRITERIA, "criterion")
        return min(self._fits.values(), key=lambda fit: round(getattr(fit, name), 4))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the three criteria against k, on the axes ``ax`` if they are given.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 400, seed=1).responses
        >>> ax = bp.select_classes(responses, [1, 2], scores="meanvar", starts=2, seed=1).plot()
        """
        return plots.criteria(self.table, ax)

    def _title(self) -> str:
        return "Rasch mixtures by number of classes"

    def _facts(self) -> dict[str, str]:
        chosen = {name.upper(): self.best(name).inner.estimator.k for name in _CRITERIA}
        choices = ", ".join(f"{name} {k}" for name, k in chosen.items())
        return self[max(self)].inner.jobs.description.facts() | {"classes chosen": choices}

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        notes = self[min(self)].inner.data.notes()
        if len(self._fits) > 1 and self.best().inner.estimator.k == max(self):
            notes.append("BIC is lowest at the largest k that was tried, so try a larger one.")
        return notes + [str(problem) for problem in _problems(self._fits)]


def select_classes(
    responses: Any, k: Any = range(1, 5), *, seed: Any = None, **arguments: Any
) -> ClassSelection:
    """Fit a Rasch mixture for each number of classes, and compare them.

    Parameters
    ----------
    responses
        As in `RaschMixture`.
    k
        The numbers of classes.
    seed
        Makes the starts repeatable. Each k has a stream of its own.
    **arguments
        Arguments of `RaschMixture`, and options of its ``fit`` other than ``init``.

    Returns
    -------
    ClassSelection
        With ``table``, ``best("bic")``, ``plot()``, and each fit as ``[k]``.

    Examples
    --------
    >>> responses = bp.datasets.load("rost2").filter(like="Item")
    >>> selection = bp.select_classes(responses, [1, 2], starts=3, seed=1)
    >>> selection.table["bic"].round(1).tolist()
    [21094.4, 17917.4]
    """
    given = list(k) if np.iterable(k) and not isinstance(k, str) else [k]
    ks = sorted({read_k(one) for one in given})
    if not ks:
        raise ModelError("k is empty. Give the numbers of classes to try, such as range(1, 5).")
    of_model = inspect.signature(RaschMixture).parameters.keys()
    of_fit = inspect.signature(solve).parameters.keys() - {"self", "init"}
    for name in arguments.keys() - of_model - of_fit:
        choices = suggest(name, sorted(of_model | of_fit))
        raise ModelError(f"select_classes has no option {name!r}. {choices}")
    options = {name: arguments.pop(name) for name in of_fit & arguments.keys()}
    largest = RaschMixture(responses, ks[-1], **arguments).inner.estimator
    models = {one: from_spec(RaschMixture, largest.changed(k=one)) for one in ks}
    fits, seeds, progress = {}, seed_sequence(seed).spawn(ks[-1]), options.pop("progress", None)
    with progress_bar("Numbers of classes", len(ks), progress) as advance, limited_threads():
        for one, model in models.items():
            fits[one] = solve(model, seed=seeds[one - 1], progress=False, **options)
            advance(1)
        for problem in _problems(fits):
            warn(problem)
    return ClassSelection(fits)


def _problems(fits: dict[int, MixtureFit]) -> Iterator[Warning]:
    previous = -np.inf
    for k, fit in fits.items():
        yield from (type(problem)(f"k = {k}: {problem}") for problem in fit.inner.problems())
        if not fit.inner.solution.dropped and fit.loglik < previous - 1e-3:
            message = f"k = {k} fits worse than fewer classes do, so it is at a local maximum."
            yield ConvergenceWarning(f"{message} Raise starts.")
        previous = fit.loglik
