"""Simulate responses from abilities and difficulties."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inputs.options import choose, count, flag, generator, whole_number
from bayespsy.core.record import Array, Record
from bayespsy.core.results.display import Displayed
from bayespsy.mixture.steps import Steps, threshold_index

_FALLING = np.linspace(2.7, -2.7, 10)
_ROST_ABILITIES = np.array([-2.7, -0.9, 0.9, 2.7])
#: Each of Rost's (1990) designs: its classes' difficulties, and their shares.
_ROST = {
    "rost1": ([_FALLING], [1]),
    "rost2": ([_FALLING, -_FALLING], [1, 1]),
    "rost3": ([_FALLING, -_FALLING, np.tile([-0.5, 0.5], 5)], [4, 2, 3]),
}


class SimulatedMixture(Displayed, Record):
    """Simulated responses, and the truth behind them.

    Attributes
    ----------
    responses
        Person by item.
    classes, abilities
        Each person's true class, numbered from 1 in the order of the design, and ability.
    difficulties
        Item by class, or (item, threshold) by class, centred as a fit's are. The abilities are on
        the same scale.

    Examples
    --------
    >>> print(bp.simulate_mixture("rost2", seed=1).truth["difficulty", "item1, 2"].round(1))
    -2.7
    """

    responses: pd.DataFrame
    classes: pd.Series
    abilities: pd.Series
    difficulties: pd.DataFrame

    @property
    def truth(self) -> pd.Series:
        """The difficulties by (parameter, label), as in a fit's ``params``, for `run_study`."""
        rows, classes = self.difficulties.axes
        items = tuple(rows.map("{0[0]}, {0[1]}".format) if rows.nlevels > 1 else rows)
        parameter = Parameter("difficulty", {"item": items, "class": tuple(classes)})
        values = self.difficulties.to_numpy().flatten()
        return pd.Series(values, Layout((parameter,)).index, name="truth")

    def _title(self) -> str:
        k = count(self.difficulties.shape[1], "class")
        return f"Simulated responses of {count(len(self.responses), 'person')} in {k}"

    def _shown(self) -> pd.DataFrame:
        return self.difficulties


def simulate_mixture(
    design: Any,
    n: int | None = None,
    *,
    class_sizes: Any = None,
    classes: Any = None,
    ability: Any = None,
    mean: Any = None,
    sd: Any = None,
    extremes: bool = False,
    seed: Any = None,
) -> SimulatedMixture:
    """Simulate responses from a mixture of Rasch models.

    Parameters
    ----------
    design
        One of Rost's (1990) designs, ``"rost1"``, ``"rost2"`` or ``"rost3"``; or difficulties of
        your own, item by class. The other arguments override those parts of Rost's designs. For
        ratings, give an array of item by threshold by class, or a table like a fit's
        ``difficulties``, by (item, threshold).
    n
        The number of persons, before extreme scorers are removed; 1,800 by default.
    class_sizes
        The classes' shares, with which each person's class is drawn; equal by default.
    classes
        Each person's class, from 1, in place of ``class_sizes``. Draw them from covariates to
        simulate concomitants.
    ability
        Each person's ability, in place of ``mean`` and ``sd``.
    mean, sd
        Abilities are normal, by default standard. Give one number, or one for each class.
    extremes
        Whether to keep the persons with the lowest or highest possible score. The index tells who
        remains. Keep them for a fit with ``scores="normal"``.
    seed
        Makes the data repeatable.

    Returns
    -------
    SimulatedMixture
        ``responses``, and the true ``classes``, ``abilities``, ``difficulties`` and ``truth``.

    Examples
    --------
    >>> simulated = bp.simulate_mixture([[-1, 1], [0, 0], [1, -1]], 200, extremes=True, seed=1)
    >>> simulated.responses.shape
    (200, 3)
    """
    rng, rost = generator(seed), isinstance(design, str)
    if classes is not None and class_sizes is not None:
        raise ModelError("Give either each person's class or class_sizes, not both.")
    if ability is not None and (mean is not None or sd is not None):
        raise ModelError("Give either each person's ability or mean and sd, not both.")
    profiles, shares = _ROST[choose(design, _ROST, "design")] if rost else (None, 1)
    difficulties, steps = _read_difficulties(design if profiles is None else np.transpose(profiles))
    k = difficulties.shape[1]
    if n is None:
        n = next((np.size(given) for given in (classes, ability) if given is not None), 1800)
    n = whole_number(n, "n")
    row = _classes(classes, shares if class_sizes is None else class_sizes, k, n, rng)
    if ability is not None:
        theta = _numbers(ability, n, "ability", "person")
    elif rost and mean is None and sd is None:
        theta = np.where(row == 2, rng.choice(_ROST_ABILITIES), rng.choice(_ROST_ABILITIES, n))
    else:
        means = _numbers(0 if mean is None else mean, k, "mean", "class")
        theta = rng.normal(means[row], _numbers(1 if sd is None else sd, k, "sd", "class", 0)[row])
    chance, answers = rng.random((n, len(steps.tops))), np.zeros((n, len(steps.tops)), int)
    for c, difficulty in enumerate(difficulties.to_numpy().T):
        answers[row == c] = steps.answers(difficulty, theta[row == c], chance[row == c])
    kept = np.flatnonzero(~np.isin(answers.sum(1), [0, steps.size]) | flag(extremes, "extremes"))
    centres, items = difficulties.mean(), difficulties.index.get_level_values(0)[steps.height == 1]
    return SimulatedMixture(
        pd.DataFrame(answers[kept], kept, items.rename(None)),
        pd.Series(row[kept] + 1, kept, name="class"),
        pd.Series((theta - centres.to_numpy()[row])[kept], kept, name="ability"),
        difficulties - centres,
    )


def _read_difficulties(given: Any) -> tuple[pd.DataFrame, Steps]:
    try:
        if np.ndim(given) == 3:
            m, size, k = np.shape(given)
            index = pd.MultiIndex.from_product([range(m), range(1, size + 1)])
            given = pd.DataFrame(np.reshape(given, (-1, k)), index)
        frame = pd.DataFrame(given).astype(float)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    items = frame.index.get_level_values(0)
    heights = frame.index.get_level_values(1) if frame.index.nlevels == 2 else np.ones(len(frame))
    own = pd.factorize(items)[0] if frame.index.nlevels == 2 else np.arange(len(frame))
    steps = Steps(np.bincount(own))
    usable = len(steps.tops) > 1 and frame.size and np.isfinite(frame.to_numpy()).all()
    if not (usable and np.array_equal([own, heights], [steps.item, steps.height])):
        raise ModelError(
            'design must be "rost1", "rost2", "rost3", or a table of finite difficulties with a '
            "row for each of two items or more, and a column for each class. For ratings, index "
            "it by (item, threshold), with each item's thresholds together and numbered from 1."
        )
    items = items[steps.height == 1]
    if items.equals(pd.RangeIndex(len(items))):
        items = pd.Index([f"item{j + 1}" for j in items])
    classes = pd.RangeIndex(1, frame.shape[1] + 1, name="class")
    return pd.DataFrame(frame.to_numpy(), threshold_index(list(items), steps), classes), steps


def _classes(classes: Any, sizes: Any, k: int, n: int, rng: np.random.Generator) -> Array:
    """Each person's class, from 0."""
    if classes is None:
        shares = _numbers(sizes, k, "class_sizes", "class", 0)
        if not shares.any():
            raise ModelError("class_sizes are all zero. Give each class's share.")
        return rng.choice(k, n, p=shares / shares.sum())
    numbers = _numbers(classes, n, "classes", "person")
    if not np.isin(numbers, np.arange(1, k + 1)).all():
        raise ModelError(f"classes must be whole numbers from 1 to {k}, the columns of the design.")
    return numbers.astype(int) - 1


def _numbers(given: Any, size: int, name: str, noun: str, low: float = -np.inf) -> Array:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), size)
    except (TypeError, ValueError):
        values = np.full(size, np.nan)
    if not (np.isfinite(values) & (values >= low)).all():
        sign = "" if low < 0 else ", not negative"
        raise ModelError(f"{name} must be a finite number for each of {count(size, noun)}{sign}.")
    return values
