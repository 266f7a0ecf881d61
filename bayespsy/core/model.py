"""What a model is: a checked description with three verbs, ``fit``, ``sample`` and ``to_pymc``."""

import inspect
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.solution import Draws, Solution
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inference.weighted import refuse_sampled
from bayespsy.core.inputs.notes import taking_notes, understood
from bayespsy.core.inputs.options import choose, seed_sequence, suggest
from bayespsy.core.jobs import Jobs
from bayespsy.core.part import Part
from bayespsy.core.record import Record, replace, restore, saved
from bayespsy.core.results.checks.predictive import PredictiveCheck, check_predictions
from bayespsy.core.results.display import Displayed
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.posterior import Posterior

SpecT = TypeVar("SpecT")
FitT = TypeVar("FitT", bound=Fit[Any])
PosteriorT = TypeVar("PosteriorT", bound=Posterior[Any])
ModelT = TypeVar("ModelT", bound="Model[Any, Any, Any]")

_WITHOUT_SAMPLING = 'Use fit(), or fit("map") to keep the priors: both allow for the weights.'


class Model(Displayed, Record, Generic[SpecT, FitT, PosteriorT]):
    """An immutable description of data and assumptions.

    A subclass is a door: its ``__init__`` checks the arguments and makes the spec, `_assemble`
    hands that down to the objects that do the work, and `_solve` checks the options of `fit`.
    """

    _spec: SpecT = saved("spec")
    #: What the readers noted of the data, while the door's ``__init__`` ran.
    _understood: tuple[str, ...] = saved("understood", default=(), kw_only=True)

    _posterior_type: ClassVar[Any] = Posterior

    def __init_subclass__(cls, **tag: Any) -> None:
        super().__init_subclass__(**tag)
        cls.__init__ = taking_notes(cls.__init__)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_understood", self._understood or understood())

    @cached_property
    def inner(self) -> Jobs[Any]:
        """For the package's own use, and no part of the public interface."""
        return replace(self._assemble(), understood=self._understood)

    def fit(self, method: str = "ml", **options: Any) -> FitT:
        """Find a point estimate.

        Parameters
        ----------
        method
            ``"ml"`` for maximum likelihood, or the root of the estimating equations. ``"map"``
            for the mode of the PyMC graph under the model's priors, with Laplace errors.
        **options
            Settings of the solver, listed with each model. Under ``"map"`` they apply to the
            point estimate from which the search for the mode starts.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().converged
        True
        """
        method = choose(method, ("ml", "map"), "method")
        known = inspect.signature(self._solve).parameters
        for name in options.keys() - known.keys():
            raise ModelError(f"fit() has no option {name!r} here. {suggest(name, known)}")
        if method == "map":
            self.inner.graph.refuse_large()
        with limited_threads(self.inner.estimator.layout.size):
            fit = self._solve(**options)
            if method == "map":
                from bayespsy.core.bayes.mode import find_mode

                fit = type(fit)(fit.model, find_mode(fit.inner.jobs.graph, fit.inner.solution))
            for problem in fit.inner.problems():
                warn(problem)
        return fit

    def sample(
        self,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        seed: Any = None,
        progress: bool | None = None,
        *,
        method: str = "nuts",
        **passed_to_pymc: Any,
    ) -> PosteriorT:
        """Draw from the posterior, and warn if the draws should not be trusted.

        Parameters
        ----------
        draws, tune
            The numbers of draws to keep and to discard, in each chain. By default the model
            chooses ``tune``.
        chains
            The number of chains.
        seed
            Makes the draws repeatable, on any number of cores.
        progress
            Whether to show progress. By default it shows in a terminal or a notebook.
        method
            ``"nuts"``; or ``"importance"``, which weighs points from around the mode and compiles
            nothing. That is quicker, and warns if the posterior is too far from normal for it.
        **passed_to_pymc
            Arguments of ``pm.sample``, such as ``target_accept`` or ``cores``.

        Examples
        --------
        >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial")
        >>> model.sample(seed=1).diagnose().ok
        True
        """
        refuse_sampled(self.inner.likelihood, "A posterior", _WITHOUT_SAMPLING)
        self.inner.graph.refuse_large()
        from bayespsy.core.bayes.sampling import draw_posterior

        jobs, sizes = self.inner, {"draws": draws, "tune": tune, "chains": chains}
        passed = sizes | passed_to_pymc
        return self._posterior(
            *draw_posterior(jobs.graph, jobs.estimator, method, seed, progress, passed)
        )

    def attach(self, name: str | None = None, **parameters: Any) -> Part:
        """Add the model to the current ``pm.Model``, to be a part of a larger one.

        Parameters
        ----------
        name
            A prefix for its variables and dimensions, so that several parts can share one graph:
            with ``"p"``, the slopes are ``p_a``.
        **parameters
            Your own tensors or numbers for any of its parameters, in their shapes. The others
            keep their priors. Series, frames and variables with ``dims`` are matched by label.

        Returns
        -------
        Part
            ``part["b"]`` is a parameter's tensor, and ``part.posterior(idata)`` reads the draws.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model() as graph:
        ...     b = pm.Normal("location", pm.Normal("centre"), 1, shape=30)
        ...     part = bp.IRT(bp.datasets.load("neat_2pl_p")).attach(b=b)
        >>> [variable.name for variable in graph.free_RVs]
        ['centre', 'location', 'a']
        """
        refuse_sampled(self.inner.likelihood, "A PyMC graph", _WITHOUT_SAMPLING)
        self.inner.graph.refuse_large()
        from bayespsy.core.bayes.attachment import attach

        start = self._start.vector if self.inner.graph.needs_start else None
        tensors, names = attach(self.inner.graph, start, name, parameters)
        read = partial(self._read_draws, names, tuple(parameters))
        return Part(self._title(), tensors, tuple(parameters), read)

    def to_pymc(self) -> Any:
        """The model as an ordinary PyMC graph: `attach` in a new ``pm.Model`` on each call.

        Examples
        --------
        >>> graph = bp.IRT(bp.datasets.load("neat_2pl_p")).to_pymc()
        >>> [variable.name for variable in graph.free_RVs]
        ['a', 'b']
        """
        from bayespsy.core.bayes.compat import pm

        with pm.Model(model=None) as graph:
            self.attach()
        return graph

    def prior_predictive(self, draws: int = 500, seed: Any = None) -> PredictiveCheck:
        """Simulate data from the priors, and lay their statistics beside the observed ones.

        Parameters
        ----------
        draws
            The number of data sets to simulate.
        seed
            Makes them repeatable.

        Examples
        --------
        >>> model = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:, :5])
        >>> model.prior_predictive(draws=20, seed=1).parameters.shape
        (20, 10)
        """
        self.inner.graph.refuse_large()
        from bayespsy.core.bayes.sampling import draw_priors

        jobs, rng = self.inner, np.random.default_rng(seed_sequence(seed))
        vectors = draw_priors(jobs.graph, jobs.estimator, draws, rng)
        return check_predictions("Prior", jobs, vectors, rng)

    @cached_property
    def _start(self) -> Solution:
        """The point estimate that goes with a user's graph, which has no seed of ours."""
        with limited_threads():
            return self.inner.estimator.start(0)

    def _read_draws(self, names: dict[str, str], given: tuple[str, ...], idata: Any) -> PosteriorT:
        from bayespsy.core.bayes.attachment import read_draws

        draws = read_draws(self.inner.graph, names, given, self._start.vector, idata)
        return self._posterior(self._start, draws)

    def _posterior(self, start: Solution, draws: Draws) -> PosteriorT:
        posterior = self._posterior_type(self, start, draws)
        if problems := posterior.diagnose().problems:
            warn(ConvergenceWarning(" ".join(problems)))
        return posterior

    def _assemble(self) -> Jobs[Any]:
        raise NotImplementedError

    def _solve(self) -> FitT:
        """The point estimate; keyword arguments become options of `fit`. It does not warn."""
        raise NotImplementedError

    def _title(self) -> str:
        return self.inner.description.title()

    def _facts(self) -> dict[str, str]:
        return self.inner.facts()

    def _notes(self) -> list[str]:
        return self.inner.notes()


def from_spec(door: type[ModelT], spec: Any) -> ModelT:
    """The public model of a spec that has been checked."""
    return restore(door, _spec=spec)
