"""Choose the number of classes by information criteria."""


import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.results.display import Displayed, table
from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inputs.options import (
    choose,
    listing,
    quote,
    seed_sequence,
    suggest,
    whole_number,
)
from bayespsy.core.progress import progress_bar
from bayespsy.core.storage.files import Saved
from bayespsy.core.inference.threads import limited_threads
from bayespsy.mixture import plots, problems
from bayespsy.mixture.model import MAX_CLASSES, RaschMixture
from bayespsy.mixture.results import MixtureFit

from bayespsy.core.results.plotting import Axes


_CRITERIA = ("aic", "bic", "icl")


class ClassSelection(Displayed, Saved, tag="class-selection"):
    """Mixtures with several numbers of classes. ``selection[k]`` is the fit that was asked for k.

    Examples
    --------
    >>> responses = bp.simulate_mixture("rost2", 400, seed=1).responses
    >>> bp.select_classes(responses, [1, 2], scores="meanvar", starts=2, seed=1)[2].model.k
    2
    """

    _ks: tuple[int, ...]
    _fits: tuple[MixtureFit, ...]

    def __getitem__(self, k: int) -> MixtureFit:
        if k not in self._ks:
            raise ModelError(
                f"There is no fit for k = {quote(k)}. Choose from {listing(self._ks)}."
            )
        return self._fits[self._ks.index(k)]

    def __iter__(self) -> Iterator[int]:
        return iter(self._ks)

    @property
    def table(self) -> pd.DataFrame:
        """By k: ``loglik``, ``df``, ``aic``, ``bic``, ``icl`` and ``entropy``, and diagnostics.

        ``classes`` is below k if ``min_class_size`` dropped some, ``smallest`` is the least class
        size, and ``reached`` counts the starts that found the best maximum.
        """
        names = ("loglik", "df", *_CRITERIA, "entropy", "converged")
        rows = [
            {name: getattr(fit, name) for name in names}
            | {"classes": fit.model.k, "smallest": fit._sizes.min()}
            | {"reached": fit._times_reached, "boundary": bool(problems.on_boundary(fit).any())}
            for fit in self._fits
        ]
        return table(rows, index=pd.Index(self._ks, name="k"))

    def best(self, criterion: str = "bic") -> MixtureFit:
        """The fit with the lowest ``"bic"``, ``"aic"`` or ``"icl"``.

        Examples
        --------
        >>> responses = bp.simulate_mixture("rost2", 400, seed=1).responses
        >>> bp.select_classes(responses, [1, 2], scores="meanvar", starts=2, seed=1).best().model.k
        2
        """
        name = choose(criterion, _CRITERIA, "criterion")
        return min(self._fits, key=lambda fit: round(getattr(fit, name), 4))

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
        choices = ", ".join(f"{name.upper()} {self.best(name).model.k}" for name in _CRITERIA)
        return self._fits[-1].model._data_facts() | {"classes chosen": choices}

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        notes = self._fits[0].model._notes()
        if len(self._fits) > 1 and self.best().model.k == self._ks[-1]:
            notes.append("BIC is lowest at the largest k that was tried, so try a larger one.")
        return notes + [str(problem) for problem in self._problems()]

    def _problems(self) -> list[Warning]:
        found: list[Warning] = []
        for i, (k, fit) in enumerate(zip(self._ks, self._fits, strict=True)):
            found += [type(problem)(f"k = {k}: {problem}") for problem in fit._problems()]
            if i and not fit._dropped and fit.loglik < self._fits[i - 1].loglik - 1e-3:
                message = f"k = {k} fits worse than fewer classes do, so it is at a local maximum."
                found.append(ConvergenceWarning(f"{message} Raise starts."))
        return found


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
    ks = sorted({whole_number(one, "k, the number of classes,", 1, MAX_CLASSES) for one in given})
    if not ks:
        raise ModelError("k is empty. Give the numbers of classes to try, such as range(1, 5).")
    of_model = inspect.signature(RaschMixture).parameters.keys()
    of_fit = inspect.signature(RaschMixture._solve).parameters.keys() - {"self", "init"}
    for name in arguments.keys() - of_model - of_fit:
        choices = suggest(name, sorted(of_model | of_fit))
        raise ModelError(f"select_classes has no option {name!r}. {choices}")
    options = {name: arguments.pop(name) for name in of_fit & arguments.keys()}
    largest = RaschMixture(responses, ks[-1], **arguments)
    models, seeds = [largest._changed(k=one) for one in ks], seed_sequence(seed).spawn(ks[-1])
    fits, progress = [], options.pop("progress", None)
    with progress_bar("Numbers of classes", len(ks), progress) as advance, limited_threads():
        for model in models:
            fits.append(model._solve(seed=seeds[model.k - 1], progress=False, **options))
            advance(1)
        selection = ClassSelection(tuple(ks), tuple(fits))
        for problem in selection._problems():
            warn(problem)
    return selection
