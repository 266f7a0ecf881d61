"""From a `Prior` to a PyMC variable, and the check that it suits its parameter."""

import inspect
import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayespsy.core.bayes.compat import double_precision, pm, support_point
from bayespsy.core.bayes.engine.program import evaluate
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.inputs.options import suggest
from bayespsy.core.record import Array

RANGES = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "unit": (0.0, 1.0)}
_FLAT = {"real": Prior("Flat"), "positive": Prior("HalfFlat"), "unit": Prior("Uniform")}
_EXAMPLES = {"positive": "LogNormal, Gamma or HalfNormal", "unit": "Beta or Uniform"}
_POSITIVE_ARGUMENTS = ("sigma", "tau", "nu", "lam", "kappa", "scale", "s")


def variable(
    name: str,
    prior: Prior,
    support: str = "real",
    *,
    stem: str = "",
    centre: Array | None = None,
    **kwargs: Any,
) -> Any:
    """Add a variable to the current graph. Nested priors are named after ``stem`` or ``name``.

    PyMC's tools start an unbounded variable at ``centre``. That is not an initial value, because
    its log-likelihoods and its model transformations refuse a graph that has one.
    """
    prior = _FLAT[support] if prior.distribution.lower() == "flat" else prior
    arguments = {
        key: variable(f"{stem or name}_{key}", value) if isinstance(value, Prior) else value
        for key, value in prior.arguments.items()
    }
    distribution = _distribution(prior.distribution)
    if centre is None or _support(prior, Parameter(name, {}), centre.shape) != RANGES["real"]:
        return distribution(name, **arguments, **kwargs)

    def dist(*values: Any) -> Any:
        return distribution.dist(**dict(zip(arguments, values, strict=False)), size=values[-1])

    parts = {"dist": dist, "support_point": lambda *_: pt.as_tensor(centre)}
    return pm.CustomDist(name, *arguments.values(), **parts, **kwargs)


def check_prior(prior: Prior, parameter: Parameter, size: int | None) -> None:
    """Refuse a prior that PyMC cannot build, or that reaches outside the parameter's range."""
    shape = parameter.shape if size is None else (size,)
    for key, value in prior.arguments.items():
        if isinstance(value, Prior):
            support: Any = "positive" if key in _POSITIVE_ARGUMENTS else "real"
            check_prior(value, Parameter(f"{parameter.name}_{key}", {}, support), None)
        elif np.shape(value) not in [shape[i:] for i in range(len(shape) + 1)]:
            raise ModelError(
                f"In the prior for {parameter.name!r}, {key}= has the shape {np.shape(value)}. "
                f"Give one number, or an array of the shape {shape}."
            )
    low, high = _support(prior, parameter, shape)
    lowest, highest = RANGES[parameter.support]
    if low < lowest or high > highest:
        raise ModelError(
            f"The prior {prior} has the wrong support for {parameter.name!r}, which lies between "
            f"{lowest:g} and {highest:g}. Use one such as {_EXAMPLES[parameter.support]}."
        )


def _distribution(name: str) -> Any:
    found = {key.lower(): (key, getattr(pm.distributions, key)) for key in pm.distributions.__all__}
    if name.lower() not in found:
        names = pm.distributions.continuous.__all__
        raise ModelError(f"PyMC has no distribution {name!r}. {suggest(name, names)}")
    return found[name.lower()][1]


def _support(prior: Prior, parameter: Parameter, shape: tuple[int, ...]) -> tuple[float, float]:
    """The ends of a prior's support, read off the transform that PyMC would sample it with."""
    about = f"The prior {prior} for {parameter.name!r}"
    known = inspect.signature(_distribution(prior.distribution).dist).parameters
    for key in prior.arguments.keys() - known.keys():
        names = [name for name in known if name not in ("args", "kwargs")]
        raise ModelError(f"{about} has no argument {key!r}. {suggest(key, names)}")
    try:
        with (
            double_precision(),
            pm.Model(model=None) as graph,
            warnings.catch_warnings(action="ignore"),
        ):
            x = variable("x", prior, parameter.support, shape=shape)
            points = {rv: support_point(rv) for rv in graph.free_RVs}
            density = pm.logp(x, points[x])
            transform = graph.rvs_to_transforms[x]
            ends = [pt.full(shape, end) for end in (-np.inf, np.inf)]
            ends = [transform.backward(end, *x.owner.inputs) if transform else end for end in ends]
            outputs = [density, *ends]
            for rv in reversed(graph.free_RVs[:-1]):
                outputs = graph_replace(outputs, {rv: points[rv]}, strict=False)
            logp, first, last = evaluate(outputs)
    except Exception as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise ModelError(f"{about} cannot be built: {reason}. Check its arguments.") from None
    if not x.dtype.startswith("float"):
        raise ModelError(f"{about} is discrete, the wrong support. Use a continuous distribution.")
    if not np.isfinite(logp).all():
        raise ModelError(f"{about} has no density. Check its arguments.")
    return float(np.nanmin([first, last])), float(np.nanmax([first, last]))
