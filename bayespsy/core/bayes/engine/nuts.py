"""NUTS on any graph, in coordinates that are whitened at its mode."""

import inspect
import logging
import timeit
from contextlib import suppress
from typing import Any

import numpy as np

from bayespsy.core.bayes.compat import double_precision, nutpie_model, pm, sample_with_pymc
from bayespsy.core.bayes.engine.density import Density
from bayespsy.core.bayes.engine.kernel import teach_numba_backend
from bayespsy.core.bayes.engine.peak import Peak
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import real_number, suggest, whole_number
from bayespsy.core.progress import is_watched, progress_bar
from bayespsy.core.record import Array

#: Chains start uniformly within this many standard deviations of the mode, in every direction.
#: That is 1.7 times the posterior's own spread, so that R-hat can notice chains that do not meet.
_SPREAD = 3.0

#: Chains with a quicker density than this, in seconds, would only wait for each other's Python.
_WORTH_THREADS = 1e-3

#: The arguments of ``pm.sample`` that nutpie takes too, and its names for them.
_NUTPIE_NAMES = {name: name for name in ("draws", "tune", "chains", "cores", "target_accept")}
_NUTPIE_NAMES["max_treedepth"] = "maxdepth"

_OURS_TO_SET = {
    "initvals": "The chains start around the mode",
    "var_names": "Every parameter is kept",
    "idata_kwargs": "The log-likelihood is computed by loo()",
    "return_inferencedata": "The result's idata holds the draws",
    "compute_convergence_checks": "The checks are those of diagnose()",
    "model": "The graph is this model's",
}


def check_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Refuse now what PyMC would drop in silence, or refuse only after compiling."""
    known = [*inspect.signature(pm.sample).parameters, *_NUTPIE_NAMES, "nuts"]
    checked = {name: value for name, value in arguments.items() if value is not None}
    for name, value in arguments.items():
        if name in _OURS_TO_SET:
            raise ModelError(
                f"{_OURS_TO_SET[name]}, so sample() takes no {name}=. For full control, pass "
                "to_pymc() to pm.sample."
            )
        if name not in known:
            raise ModelError(f"sample() has no option {name!r}. {suggest(name, known)}")
        if name == "target_accept":
            checked[name] = real_number(value, name, 0, 1)
        elif name in _NUTPIE_NAMES and (value is not None or name not in ("cores", "tune")):
            checked[name] = whole_number(value, name)
    return checked


def run_nuts(
    density: Density, peak: Peak, seed: int, progress: bool | None, arguments: dict[str, Any]
) -> tuple[Array, dict[str, Array]]:
    """Points, chain by draw by coordinate, and the sampler's statistics.

    ``pm.sample`` compiles for many seconds on every call. So where its arguments allow, the graph
    goes straight to the sampler that it would use, nutpie, as a function.
    """
    basis = np.ascontiguousarray(_SPREAD * peak.basis)
    direct = arguments.keys() - {"nuts_sampler"} <= _NUTPIE_NAMES.keys()
    if direct and arguments.get("nuts_sampler", "nutpie") == "nutpie":
        options = {new: arguments[old] for old, new in _NUTPIE_NAMES.items() if old in arguments}
        if "cores" not in options and _seconds(density, peak.x) < _WORTH_THREADS:
            options["cores"] = 1
        idata = _with_nutpie(density, peak.x, basis, progress, options | {"seed": seed})
    else:
        ours = {"random_seed": seed, "progressbar": is_watched(progress)}
        idata = _with_pymc(density, peak.x, basis, arguments | ours)
    z = np.asarray(idata["posterior"]["whitened"])
    if z.shape[:2] != (arguments["chains"], arguments["draws"]) or np.isnan(z).any():
        # PyMC swallows an interrupt, and returns what it has.
        raise KeyboardInterrupt
    return peak.x + z @ basis.T, sample_stats(idata, z.shape[:2])


def sample_stats(idata: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    """The sampler's numbers for each draw, without its timings."""
    found = idata["sample_stats"].data_vars if "sample_stats" in idata else {}
    return {
        str(name): np.array(values)
        for name, values in found.items()
        if values.shape == shape and values.dtype.kind in "biuf" and "perf" not in name
    }


def _seconds(density: Density, x: Array) -> float:
    return min(timeit.repeat(lambda: density(x), number=1, repeat=3))


def _with_nutpie(
    density: Density, mode: Array, basis: Array, progress: bool | None, options: dict[str, Any]
) -> Any:
    drawn: list[None] = []

    def whitened(z: Array) -> tuple[float, Array]:
        value, gradient = density(mode + basis @ z)
        return value, gradient @ basis

    def start(seed: int) -> Array:
        z = np.random.default_rng(seed).uniform(-1, 1, len(mode))
        return next(z / 2**n for n in range(1100) if np.isfinite(whitened(z / 2**n)[0]))

    def keep(z: Array) -> dict[str, Array]:
        drawn.append(None)
        return {"whitened": z}

    compiled = nutpie_model(len(mode), whitened, keep, start)
    import nutpie

    total, shown = options["chains"] * (options["tune"] + options["draws"]), 0
    with progress_bar("Sampling", total, progress) as advance:
        sampler = nutpie.sample(
            compiled, blocking=False, progress_bar=False, save_warmup=False, **options
        )
        idata = None
        try:
            while idata is None:
                with suppress(TimeoutError):
                    idata = sampler.wait(timeout=0.1)
                step = (min(len(drawn), total) if idata is None else total) - shown
                advance(step)
                shown += step
        except BaseException:
            # A chain that outlived the interpreter would crash it, so end them all and wait.
            with suppress(RuntimeError, ValueError):
                sampler.cancel()
            raise
    return idata


def _with_pymc(density: Density, mode: Array, basis: Array, arguments: dict[str, Any]) -> Any:
    teach_numba_backend()
    with double_precision(), pm.Model(model=None) as whitened:
        z = pm.Flat("whitened", shape=len(mode))
        pm.Potential("density", density.logp(pm.Data("_mode", mode) + pm.Data("_basis", basis) @ z))
    # PyMC's remarks would be about the whitened graph, which is not the one that the user knows.
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with double_precision():
            return sample_with_pymc(whitened, **arguments)
    finally:
        logger.setLevel(level)
