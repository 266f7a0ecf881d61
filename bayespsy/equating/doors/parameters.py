"""Item parameters that were estimated elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.notes import taking_notes, understood
from bayespsy.core.inputs.options import real_number
from bayespsy.core.inputs.responses.categories import read_categories
from bayespsy.core.record import Array, fill, replace, saved
from bayespsy.core.results.display import Displayed
from bayespsy.core.storage.files import Saved
from bayespsy.equating.sources.supplied import Banked
from bayespsy.equating.tables import flexmirt
from bayespsy.equating.tables.columns import plain, read_table, standard_columns
from bayespsy.equating.tables.covariances import GROUP, read_covariance
from bayespsy.equating.tables.labels import Cells
from bayespsy.equating.tables.layouts import is_own, read_layout
from bayespsy.irt.calibration import Items, read_items
from bayespsy.irt.formats import read_model
from bayespsy.irt.results.scoring import score_responses

#: Told from a 1.0 that the user gives by its identity.
_UNSTATED = float("1")
_FAMILIES = {"grm": "grm", "gpcm": "gpcm", "pcm": "gpcm", "rsm": "gpcm"}


class ItemParameters(Displayed, Saved, tag="item-parameters"):
    """Item parameters from another program, or from an earlier calibration.

    Parameters
    ----------
    table
        Indexed by item, with the columns ``a``, ``b`` and perhaps ``c``; for ratings ``a``,
        ``b1``, ``b2``, ...; and in a mixed test ``model``. A fit's ``items`` is such a table.
        The columns of mirt (``a1, d, g, u``), flexMIRT (``a, c, logit-g``, or its -prm.txt file)
        and PARSCALE (``slope, location, d1, d2, ...``) are converted.
    cov
        Their covariance. Labels such as ``"a.q1"``, a fit's and mirt's are matched. Without labels
        it is ordered all a, all b (item by item), all c, with c a probability. A parameter whose
        row is missing is held fixed. Without a covariance the SEE is missing.
    n
        The number of persons in the calibration.
    model
        For ratings: ``"grm"``, ``"gpcm"``, ``"pcm"`` or ``"rsm"``; or as in `IRT` a pair such as
        ``"3pl+gpcm"``, or a mapping by item.
    D
        The constant in logistic(D a (θ - b)). Give 1.7 for parameters on that scale.
    ability_mean, ability_sd
        The group's normal distribution of ability: by default 0 and 1, or that of the fit whose
        ``items`` these are. Rasch and anchored calibrations have others.
    categories
        As in `IRT`: the items' answers from lowest to highest, which may be their points.

    Examples
    --------
    >>> table = pd.DataFrame({"a": [0.6, 1.0], "b": [-1.0, 0.5]}, index=["q1", "q2"])
    >>> bp.ItemParameters(table, n=800, D=1.7).items["a"].tolist()
    [1.02, 1.7]
    """

    inner: Banked = saved("source")

    @taking_notes
    def __init__(
        self,
        table: Any,
        cov: Any = None,
        n: float | None = None,
        *,
        model: Any = None,
        D: float = _UNSTATED,
        ability_mean: float | None = None,
        ability_sd: float | None = None,
        categories: Any = None,
    ) -> None:
        known: Any = None
        if (rows := flexmirt.parameter_file(table)) is not None:
            table, *known = flexmirt.read_parameter_file(rows)
        cells, constant = _read_cells(table, model), real_number(D, "D", 0)
        if D is _UNSTATED and {"slope", "location"} <= set(map(plain, cells.names)):
            warn(
                DataWarning(
                    "These look like PARSCALE's columns, whose slopes are usually for curves with "
                    "the constant 1.7. If so, say D=1.7; if not, say D=1."
                )
            )
        items = _read_items(cells, model, getattr(table, "attrs", {}).get("model"))
        stated = ability_mean is not None and ability_sd is not None
        known = known or ((None, None) if stated else items.attached_group(table))
        pairs = zip((ability_mean, ability_sd), known, strict=True)
        mean, sd = (own if given is None else given for given, own in pairs)
        items = replace(
            items,
            a=items.a * constant,
            mean=np.array(0.0 if mean is None else real_number(mean, "ability_mean")),
            sd=np.array(1.0 if sd is None else real_number(sd, "ability_sd", 0)),
        )
        if cov is not None:
            unstated = [key for key, x in zip(GROUP, (mean, sd), strict=True) if x is None]
            cov = read_covariance(cov, items, cells, unstated, constant)
        persons = None if n is None else real_number(n, "n", 1)
        answers = _read_answers(categories, items)
        fill(
            self, inner=Banked(items, cov, persons, answers, (*understood(), *cells.layout.notes()))
        )

    @property
    def items(self) -> pd.DataFrame:
        """Item by parameter, on the scale without the constant D."""
        return self.inner.table()

    @property
    def n(self) -> float | None:
        """The number of persons in the calibration, if it was given."""
        return self.inner.persons

    def abilities(self, method: str = "eap", responses: Any = None) -> pd.DataFrame:
        """Estimate the abilities of one person or more, taking the items as known.

        Parameters
        ----------
        method
            ``"eap"``, ``"map"`` or ``"wle"``, as in a fit's ``abilities``. The prior of the first
            two is the items' group.
        responses
            One row a person, or one person's answers by item. They may be to any of the items, and
            are scored from 0 unless ``categories`` was given.

        Returns
        -------
        DataFrame
            By person: ``ability`` and ``se``.

        Examples
        --------
        >>> bank = bp.ItemParameters(pd.DataFrame({"b": [-1.0, 0.0, 1.0]}, ["q1", "q2", "q3"]))
        >>> bank.abilities("eap", {"q1": 1, "q3": 1}).round(2).to_dict("records")
        [{'ability': 0.74, 'se': 0.86}]
        """
        pairs = zip(self.inner.items.labels, self.inner.declared, strict=False)
        categories = {label: answers for label, answers in pairs if answers}
        return score_responses(self.inner.items, responses, method, categories)

    def _title(self) -> str:
        return self.inner.title

    def _notes(self) -> list[str]:
        return self.inner.remarks()

    def _facts(self) -> dict[str, str]:
        return {
            "persons": "unknown" if self.n is None else f"{self.n:,.10g}",
            "ability": f"normal, mean {self.inner.items.mean:.4g}, sd {self.inner.items.sd:.4g}",
            "covariance": "none" if self.inner.covariance is None else "given",
        }

    def _shown(self) -> pd.DataFrame:
        return self.items


def _read_cells(table: Any, model: Any) -> Cells:
    given = read_table(table)
    frame = standard_columns(given)
    if model is not None:
        read_model(model)
    return Cells(frame, list(given), read_layout(frame, model), is_own(frame))


def _read_items(cells: Cells, model: Any, calibrated_as: str | None) -> Items:
    """Each item's model is the table's, or else the user's, or else what its layout implies."""
    table = cells.frame if cells.own else cells.layout.convert(cells.frame)
    rated = table["b2"].notna().to_numpy() if "b2" in table else np.zeros(len(table), bool)
    guessed = "c" in table and bool((table["c"] > 0).any())
    implied = cells.layout.models()
    implied[~rated] = None
    if calibrated_as in _FAMILIES and cells.own:
        implied[rated] = _FAMILIES[calibrated_as]
    if "model" in cells.frame:
        table = table.assign(model=cells.frame["model"])
    elif model is None:
        binary = "3pl" if guessed or (cells.own and "c" in table and not rated.any()) else "2pl"
        table = table.assign(model=_implied_models(implied, rated, binary))
    elif guessed and isinstance(model, str) and model.casefold() in _FAMILIES:
        model = f"3pl+{model}"
    items = read_items(table, model)
    if (other := pd.notna(implied) & ((implied == "grm") != items.model.ordered)).any():
        raise ModelError(
            f"By its columns or by the fit that it came from, the table has {items.named(other)} "
            f"as {implied[other][0].upper()} items, whose thresholds mean something else in the "
            "model that is given. Leave that out."
        )
    return items


def _implied_models(implied: Array, rated: Array, binary: str) -> Array:
    if None in (ratings := set(implied[rated])):
        raise ModelError(
            'Items with several thresholds need model="grm" (mirt\'s "graded") or model="gpcm"; '
            "or, if they differ, a column model."
        )
    # A binary item without guessing is a rating of either model.
    return np.where(
        rated, implied, ratings.pop() if len(ratings) == 1 and binary == "2pl" else binary
    )


def _read_answers(categories: Any, items: Items) -> tuple[Any, ...]:
    declared = read_categories(categories, items.labels)
    for label, size, answers in zip(items.labels, items.categories, declared, strict=True):
        if answers and len(answers) != size:
            raise DataError(
                f"Item {label!r} has parameters for {size} categories, and categories= lists "
                f"{len(answers)}. For items that differ, give a dict of lists by item."
            )
    return declared
