"""A normal sample: the smallest model, whose every answer is known in closed form."""

import numpy as np
import pandas as pd
from scipy import stats

import bayespsy as bp
from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.inference.equations import Equations, difference_information
from bayespsy.core.inference.parameters import Layout, Parameter, pair_index
from bayespsy.core.inference.solution import Solution
from bayespsy.core.jobs import Jobs
from bayespsy.core.model import Model
from bayespsy.core.record import Array, Record, fill
from bayespsy.core.results.estimate import LikelihoodEstimate
from bayespsy.core.results.fit import LikelihoodFit


def estimate(y, counts):
    mean = counts @ y / counts.sum()
    return np.r_[mean, np.sqrt(counts @ ((y - mean) ** 2).mean(axis=1) / counts.sum())]


class NormalEquations(Equations):
    def __init__(self, normal, vector):
        self.y, self.counts, self.estimates = normal.y, normal.counts, vector
        self.jacobian = np.eye(len(self.estimates))
        self.information = np.tensordot(self.counts, self.unit_information(slice(None)), 1)

    def scores(self, units, x=None):
        x = self.estimates if x is None else x
        z = (self.y[units] - x[:-1]) / x[-1]
        return np.c_[z, (z**2 - 1).sum(axis=1)] / x[-1]

    def unit_information(self, units):
        return difference_information(lambda x: self.scores(units, x), self.estimates)

    def refit(self, counts):
        return np.array([estimate(self.y, row) for row in counts])


class Normal(Record):
    """One object for every job."""

    y: Array
    counts: Array

    layout = Layout((Parameter("mean", {"variate": ("u", "v")}), Parameter("sd", {}, "positive")))
    df = 3
    sampled = False
    columns = {"variate": ("u", "v")}

    @property
    def persons(self):
        return pd.DataFrame({"unit": np.arange(len(self.y)), "weight": self.counts})

    @property
    def outcomes(self):
        return self.y

    values = outcomes

    def start(self, seed):
        return Solution(estimate(self.y, self.counts), True)

    def unit_loglik(self, vector):
        z = (self.y - vector[:2]) / vector[2]
        return (-0.5 * z**2 - np.log(vector[2] * np.sqrt(2 * np.pi))).sum(axis=1)

    def default_priors(self):
        return {"mean": bp.Prior("Flat"), "sd": bp.Prior("Flat")}

    def build(self, builder):
        builder.parameter("mean"), builder.parameter("sd")
        builder.observe(self.loglik)

    def loglik(self, parameters, values, units, weights):
        import pymc as pm

        return pm.logp(pm.Normal.dist(parameters["mean"], parameters["sd"]), values).sum(axis=1)

    def draw(self, vector, units, rng):
        return rng.normal(vector[:2], vector[2], (len(units), 2))

    def observed(self):
        index = pair_index(["skew"] * 2, ["u", "v"], ("statistic", "label"))
        return pd.Series(stats.skew(self.y), index)

    def replicated(self, vector, rng):
        return stats.skew(rng.normal(vector[:2], vector[2], self.y.shape))

    def title(self):
        return "Normal sample"

    def facts(self):
        return {"persons": str(len(self.y))}

    def notes(self):
        return []


class NormalEstimate(LikelihoodEstimate):
    def solver_equations(self, kind):
        return NormalEquations(self.estimator, self.solution.vector)


class NormalFit(LikelihoodFit):
    _inner_type = NormalEstimate


class NormalModel(Model):
    """Columns u and v, with a mean each and one standard deviation."""

    def __init__(self, y, weights=None, priors=None):
        weights = np.ones(len(y)) if weights is None else np.array(weights, float)
        fill(self, _spec=(Normal(np.array(y), weights), read_priors(priors, Normal.layout)))

    def _assemble(self):
        normal, priors = self._spec
        graph = Graph(normal.layout, normal.build, normal.default_priors, priors, {}, normal)
        return Jobs(normal, normal, graph, normal, normal)

    def _solve(self):
        return NormalFit(self, self.inner.estimator.start(None))


def sample_data(n=40, seed=0):
    return np.random.default_rng(seed).normal([1.0, -2.0], 1.5, (n, 2))
