"""The one module that knows which PyMC and ArviZ are installed, and names what they do not export.

Python 3.11 gets PyMC 5 and ArviZ 0.x; later versions get PyMC 6 and ArviZ 1.x. Each unexported
name has a test in ``tests/core/bayes/test_compat.py``, and its library a cap in ``pyproject.toml``.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.record import Array

# The libraries are first imported here. That keeps ArviZ 0.x's notice about its next version from
# the user, and the filters that they install from the process.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import pymc as pm
    import pytensor
    import xarray as xr
    from pymc.distributions.distribution import support_point
    from pymc.logprob.transforms import Transform
    from pymc.logprob.utils import CheckParameterValue
    from pytensor.graph.traversal import toposort

__all__ = ["CheckParameterValue", "Transform", "pm", "support_point"]

_OLD = pm.__version__.startswith("5.")


def double_precision() -> Any:
    """A context in which graphs are built in float64, whatever the user's ``floatX``."""
    return pytensor.config.change_flags(floatX="float64")


def substitute(expressions: list[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """The expressions with some variables replaced.

    PyTensor 2's ``graph_replace`` fails if one of those variables is computed from another.
    """
    known = dict(replacements)
    for node in toposort(expressions, blockers=list(replacements)):
        if any(x in known for x in node.inputs):
            rebuilt = node.clone_with_new_inputs([known.get(x, x) for x in node.inputs], False)
            for old, new in zip(node.outputs, rebuilt.outputs, strict=True):
                known.setdefault(old, new)
    return [known.get(x, x) for x in expressions]


def numpy_function(scalar_op: Any) -> Callable[..., Any] | None:
    """The NumPy or SciPy function that applies a scalar operation to whole arrays, if any."""
    from scipy import special

    name = (getattr(scalar_op, "nfunc_spec", None) or [""])[0]
    module = special if name.startswith("scipy.special.") else np
    return getattr(module, name.rpartition(".")[2], None)


def nutpie_model(
    size: int,
    density: Callable[[Array], tuple[float, Array]],
    keep: Callable[[Array], dict[str, Array]],
    start: Callable[[int], Array],
) -> Any:
    """What ``nutpie.sample`` takes, from plain functions. ``keep`` names a draw "whitened"."""
    with warnings.catch_warnings():
        from nutpie.compiled_pyfunc import from_pyfunc

    described = [np.dtype(float)], [(size,)], ["whitened"]
    return from_pyfunc(
        size, lambda: density, lambda *seeds: keep, *described, make_initial_point_fn=start
    )


def sample_with_pymc(graph: Any, **arguments: Any) -> Any:
    """``pm.sample``, by nutpie unless the arguments ask for what only PyMC's own NUTS does."""
    own = arguments.keys() & {"step", "init", "callback", "trace"}
    arguments.setdefault("nuts_sampler", "pymc" if own else "nutpie")
    if _OLD and arguments["nuts_sampler"] == "nutpie":
        # PyMC 5 would drop these on the way to nutpie.
        passed = {"cores": "cores", "max_treedepth": "maxdepth"}
        options = {new: arguments.pop(old) for old, new in passed.items() if old in arguments}
        arguments["nuts_sampler_kwargs"] = options | arguments.get("nuts_sampler_kwargs", {})
    return pm.sample(model=graph, compute_convergence_checks=False, **arguments)


def to_idata(
    layout: Layout,
    draws: Array,
    groups: Mapping[str, Mapping[str, Array]],
    responses: Mapping[str, Any] | None = None,
) -> Any:
    """Draws, chain by draw by element, and further groups, as an InferenceData or a DataTree.

    ``responses`` has the labels of each dimension of the observed variable, persons first.
    """
    coords: dict[str, Any] = {dim: list(labels) for p in layout for dim, labels in p.coords.items()}
    dims = {p.name: list(p.coords) for p in layout} | {"responses": list(responses or ())}
    coords |= {"chain": range(draws.shape[0]), "draw": range(draws.shape[1])}
    coords |= {dim: np.asarray(labels) for dim, labels in (responses or {}).items()}
    groups = {"posterior": layout.split(draws.copy()), **{n: x for n, x in groups.items() if x}}
    datasets = {}
    for name, variables in groups.items():
        sampled = [] if name == "observed_data" else ["chain", "draw"]
        # A variable has fewer dimensions where it is a sum, as a person's log-likelihood is.
        own = {v: ([*sampled, *dims.get(v, ())][: x.ndim], x) for v, x in variables.items()}
        used = {dim for names, _ in own.values() for dim in names}
        datasets[name] = xr.Dataset(own, {dim: x for dim, x in coords.items() if dim in used})
    return _arviz().InferenceData(**datasets) if _OLD else xr.DataTree.from_dict(datasets)


def convergence(draws: Array) -> dict[str, Array]:
    """Bulk and tail ESS and R-hat of each element of draws that are chain by draw by element."""
    missing = np.full(draws.shape[-1], np.nan)
    if draws.shape[1] < 4:
        return {"ess_bulk": missing, "ess_tail": missing, "r_hat": missing}
    az, data = _arviz(), _from_dict({"posterior": {"x": draws.copy()}})
    with warnings.catch_warnings(action="ignore"):
        return {
            "ess_bulk": az.ess(data, method="bulk")["x"].to_numpy(),
            # ArviZ 1.x would take the tails from the user's settings.
            "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95))["x"].to_numpy(),
            "r_hat": az.rhat(data)["x"].to_numpy() if len(draws) > 1 else missing,
        }


def smooth_weights(log_ratios: Array) -> tuple[Array, float]:
    """Pareto-smoothed importance weights, which sum to one, and the shape k of their tail."""
    with warnings.catch_warnings(action="ignore"):
        if _OLD:
            smoothed, k = _arviz().psislw(log_ratios.copy(), 1)
        else:
            from arviz_stats.base import array_stats

            # This one is written for LOO, and takes the ratios' reciprocals.
            smoothed, k = array_stats.psislw(-log_ratios, 1)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)


def pointwise_loo(loglik: Array, efficiency: float) -> tuple[Array, Array]:
    """PSIS-LOO's elpd and Pareto k for each unit of a chain by draw by unit log-likelihood."""
    # A term that no parameter moves, such as a known probability, has no tail to fit.
    elpd, k = loglik[0, 0].copy(), np.zeros(loglik.shape[-1])
    if (varies := np.ptp(loglik, axis=(0, 1)) > 1e-10).any():
        groups = {"posterior": {"x": loglik[..., 0]}, "log_likelihood": {"y": loglik[..., varies]}}
        with warnings.catch_warnings(action="ignore"):
            result = _arviz().loo(_from_dict(groups), pointwise=True, reff=efficiency)
        elpd[varies], k[varies] = result.loo_i if _OLD else result.elpd_i, result.pareto_k
    return elpd, k


@cache
def _arviz() -> Any:
    with warnings.catch_warnings(action="ignore"):
        import arviz
    return arviz


def _from_dict(groups: dict[str, Any]) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(More chains|Found chain dimension)")
        return _arviz().from_dict(**groups) if _OLD else _arviz().from_dict(groups)
