"""Read the ``priors`` argument of a model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from bayespsy.core.bayes.priors import Assignment, Prior
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inputs.options import listing, quote, suggest


def read_priors(priors: Any, layout: Layout, held: Any = None) -> tuple[Assignment, ...]:
    """Check the ``priors`` argument of a model.

    ``held`` names the parameters that the graph holds, if that is not all of them. A key is a
    parameter's name or a (parameter, label) pair, and a value is a prior; or the key is a name,
    and the value maps labels, or tuples of labels, to priors.
    """
    if priors is None:
        return ()
    if not isinstance(priors, Mapping):
        raise ModelError("priors must map names to priors, as in {'b': bp.Prior('Normal')}.")
    from bayespsy.core.bayes.distributions import check_prior

    names = [parameter.name for parameter in layout if held is None or parameter.name in held]
    assignments = []
    for name, labels, prior in _entries(priors):
        if name not in names:
            raise ModelError(
                f"There is no parameter {quote(name)} to put a prior on. {suggest(name, names)}"
            )
        if not isinstance(prior, Prior):
            raise ModelError(f"The prior for {name!r} must be a bp.Prior, not {quote(prior)}.")
        known = layout[name].labels
        for label in labels or ():
            if label not in known:
                raise ModelError(f"{name!r} has no label {label!r}. {suggest(label, known)}")
        prior = _in_order(prior, labels or known, (-1,) if labels else layout[name].shape)
        check_prior(prior, layout[name], None if labels is None else len(labels))
        assignments.append(Assignment(name, labels, prior))
    return tuple(sorted(assignments, key=lambda assignment: assignment.labels is not None))


def _entries(priors: Mapping[Any, Any]) -> Iterator[tuple[Any, tuple[str, ...] | None, Any]]:
    def as_labels(key: Any) -> tuple[str, ...]:
        return tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)

    for key, value in priors.items():
        if isinstance(key, tuple) and len(key) == 2:
            yield key[0], as_labels(key[1]), value
        elif isinstance(value, Mapping):
            yield from ((key, as_labels(labels), prior) for labels, prior in value.items())
        else:
            yield key, None, value


def _in_order(prior: Prior, labels: Sequence[str], shape: tuple[int, ...]) -> Prior:
    """The prior with each labelled argument as an array, in the order of these labels."""
    arguments = dict(prior.arguments)
    for name, value in prior.arguments.items():
        if isinstance(value, pd.Series):
            if absent := [label for label in labels if label not in value.index]:
                raise ModelError(
                    f"In the prior {prior}, {name}= lacks the labels {listing(absent)}. Add them, "
                    "or pass .to_numpy() to go by position."
                )
            arguments[name] = value[list(labels)].to_numpy().reshape(shape)
    return Prior(prior.distribution, **arguments)
