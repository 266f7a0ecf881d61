"""The one module that knows which PyMC and ArviZ are installed.

Python 3.11 gets PyMC 5 and ArviZ 0.x; later versions get PyMC 6 and ArviZ 1.x.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.record import Array

_OLD_ARVIZ = az.__version__.startswith("0.")


def to_idata(layout: Layout, draws: Array, sample_stats: Mapping[str, Array]) -> Any:
    """Draws, chain by draw by element, as an InferenceData or a DataTree."""
    coords = {dim: list(labels) for p in layout for dim, labels in p.coords.items()}
    dims = {p.name: list(p.coords) for p in layout}
    stats = {name: values.copy() for name, values in sample_stats.items()}
    return _from_dict(
        {"posterior": layout.split(draws.copy()), "sample_stats": stats}, coords, dims
    )


def convergence(draws: Array) -> dict[str, Array]:
    """Bulk and tail ESS and R-hat of each element of draws that are chain by draw by element."""
    missing = np.full(draws.shape[-1], np.nan)
    if draws.shape[1] < 4:
        return {"ess_bulk": missing, "ess_tail": missing, "r_hat": missing}
    data = _from_dict({"posterior": {"x": draws.copy()}})
    with warnings.catch_warnings(action="ignore"):
        return {
            "ess_bulk": az.ess(data, method="bulk")["x"].to_numpy(),
            "ess_tail": az.ess(data, method="tail")["x"].to_numpy(),
            "r_hat": az.rhat(data)["x"].to_numpy() if len(draws) > 1 else missing,
        }


def pointwise_loo(loglik: Array, efficiency: float) -> tuple[Array, Array]:
    """PSIS-LOO's elpd and Pareto k for each unit of a chain by draw by unit log-likelihood."""
    # A term that no parameter moves, such as a known probability, has no tail to fit.
    elpd, k = loglik[0, 0].copy(), np.zeros(loglik.shape[-1])
    if (varies := np.ptp(loglik, axis=(0, 1)) > 1e-10).any():
        groups = {"posterior": {"x": loglik[..., 0]}, "log_likelihood": {"y": loglik[..., varies]}}
        with warnings.catch_warnings(action="ignore"):
            result = az.loo(_from_dict(groups), pointwise=True, reff=efficiency)
        elpd[varies], k[varies] = result.loo_i if _OLD_ARVIZ else result.elpd_i, result.pareto_k
    return elpd, k


def sample_with_pymc(graph: Any, **arguments: Any) -> Any:
    """``pm.sample``, by nutpie unless the arguments ask for what only PyMC's own NUTS does."""
    import pymc as pm

    own = arguments.keys() & {"step", "init", "callback", "trace"}
    arguments.setdefault("nuts_sampler", "pymc" if own else "nutpie")
    if pm.__version__.startswith("5.") and arguments["nuts_sampler"] == "nutpie":
        # PyMC 5 would drop these on the way to nutpie.
        passed = {"cores": "cores", "max_treedepth": "maxdepth"}
        options = {new: arguments.pop(old) for old, new in passed.items() if old in arguments}
        arguments["nuts_sampler_kwargs"] = options | arguments.get("nuts_sampler_kwargs", {})
    return pm.sample(model=graph, compute_convergence_checks=False, **arguments)


def _from_dict(groups: dict[str, Any], coords: Any = None, dims: Any = None) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(More chains|Found chain dimension)")
        if _OLD_ARVIZ:
            return az.from_dict(**groups, coords=coords, dims=dims)
        return az.from_dict(groups, coords=coords, dims=dims)
