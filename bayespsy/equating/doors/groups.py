"""The ways in which a user gives a group, and the reading of each into a source."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.responses.categories import read_categories
from bayespsy.core.model import Model
from bayespsy.core.record import Record
from bayespsy.equating.designs.design import USE_TOTALS, Design
from bayespsy.equating.doors.frequencies import ScoreFrequencies
from bayespsy.equating.doors.parameters import ItemParameters
from bayespsy.equating.sources.estimated import Estimated, Fitted, Sampled
from bayespsy.equating.sources.part import Part
from bayespsy.equating.sources.source import Source, Sources
from bayespsy.irt.formats import read_model
from bayespsy.irt.model import IRT
from bayespsy.irt.results.fit import IRTFit
from bayespsy.irt.results.form import Form
from bayespsy.irt.results.posterior import IRTPosterior
from bayespsy.loglinear.results.fit import LogLinearFit, LogLinearPosterior


def read_groups(p: Any, q: Any, design: type[Design], model: Any, categories: Any) -> Sources:
    """The sources of a design's groups."""
    if design.groups == 1 and q is not None:
        raise ModelError(
            'design="sg" has one group: pass p alone, with the scores on X and on Y, and any other '
            "argument by its name."
        )
    if design.groups == 2 and q is None:
        raise ModelError(
            'This design has two groups: pass q as well as p. For one group, say design="sg".'
        )
    given = {"p": p} if q is None else {"p": p, "q": q}
    if not all(isinstance(x, Record) for x in given.values()):
        design.refuse_unless_items_serve()
    return read_sources(given, model, categories)


def read_sources(given: dict[str, Any], model: Any, categories: Any) -> Sources:
    """One source for each named group. Responses are calibrated with ``model``."""
    read_model(model)
    frames = {name: _read_frame(x, name) for name, x in given.items() if not isinstance(x, Record)}
    stated = _split_categories(categories, frames)
    sources = tuple(
        _calibrate(frames[name], name, model, stated[name])
        if name in frames
        else _read_source(x, name)
        for name, x in given.items()
    )
    _warn_of_codings(dict(zip(given, sources, strict=True)))
    if len({isinstance(source.whole, Sampled) for source in sources}) > 1:
        raise ModelError(
            "One source is a posterior and the other is not. Sample both, or fit both."
        )
    if len({source.totals is None for source in sources}) > 1:
        raise ModelError(
            "One source has items and the other total scores. Use IRT for both groups, or total "
            "scores for both."
        )
    for name, source in zip(given, sources, strict=True):
        if source.persons is not None and source.persons < 2:
            raise DataError(
                f"The weights of {name} sum to {source.persons:.3g}. Weights count persons. If "
                "they are shares, multiply them by the sample size; if they are survey weights, "
                "pass them as sampling_weights=."
            )
    return sources


def _read_source(given: Any, name: str) -> Source:
    if isinstance(given, ItemParameters | ScoreFrequencies):
        return given.inner
    if isinstance(given, Form):
        return Part(given.inner)
    if isinstance(given, IRTFit | LogLinearFit):
        return Fitted(given)
    if isinstance(given, IRTPosterior | LogLinearPosterior):
        return Sampled(given)
    verb = " Call its fit() or sample() first." if isinstance(given, Model) else ""
    raise ModelError(
        f"{name} is a {type(given).__name__}, not an IRT or LogLinear fit or posterior, "
        f"ItemParameters, ScoreFrequencies or a table of responses.{verb}"
    )


def _read_frame(given: Any, name: str) -> pd.DataFrame:
    frame = as_frame(given, name, prefix="item")
    if {"a", "b"} <= set(frame) <= {"item", "a", "b", "c"} and frame["b"].nunique() > 2:
        raise DataError(f"{name} seems to hold item parameters. Pass it to bp.ItemParameters.")
    return frame


def _split_categories(categories: Any, frames: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """A mapping by item names the items of all forms, and each form gets its own."""
    if categories is not None and not frames:
        raise ModelError(
            "categories= is for tables of responses. Give it to bp.IRT or bp.ItemParameters."
        )
    if not isinstance(categories, Mapping):
        return dict.fromkeys(frames, categories)
    labels = list(dict.fromkeys(str(item) for frame in frames.values() for item in frame))
    answers = dict(zip(labels, read_categories(categories, labels), strict=True))
    return {
        name: {item: answers[str(item)] for item in frame if answers[str(item)]}
        for name, frame in frames.items()
    }


def _calibrate(frame: pd.DataFrame, name: str, model: Any, categories: Any) -> Source:
    try:
        return Fitted(IRT(frame, model, categories=categories).fit())
    except (DataError, ModelError) as error:
        hint = f" {USE_TOTALS}" if frame.shape[1] <= 3 else ""
        raise type(error)(f"In the responses of {name}: {error}{hint}") from None


def _warn_of_codings(sources: dict[str, Source]) -> None:
    """Warn if some forms were read as coded from 1, and others from 0."""
    wholes = {name: source.whole for name, source in sources.items() if not source.totals}
    data = {name: x.responses for name, x in wholes.items() if isinstance(x, Estimated)}
    starts = {x.lowest: name for name, x in data.items() if not x.declared or None in x.declared}
    if len(starts) > 1:
        warn(
            DataWarning(
                f"The codes of {starts[0]} seem to start at 0, and those of {starts[1]} at 1, so "
                "one code stands for different categories in them. If both have the same coding, "
                "list all its answers in categories=."
            )
        )
