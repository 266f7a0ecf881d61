"""The likelihood with the class summed out, as a `Kernel` of the solver's point.

The loops take scalar steps, which compile in a fraction of the time that array operations would.
Each gradient is what was observed less what is expected.
"""

from functools import partial

import numpy as np

from bayespsy.core.bayes.engine.kernel import Kernel, Terms
from bayespsy.core.record import Array
from bayespsy.mixture.estimation.likelihood import Sample, expect
from bayespsy.mixture.scores.base import ScoreModel
from bayespsy.mixture.scores.normal import Normal


def mixture_kernel(sample: Sample, members: Array) -> Kernel:
    """``members`` marks the rows that ``sample`` holds. The others get the term zero."""
    scores, (levels, table) = sample.scores, sample.levels
    units = np.flatnonzero(members), sample.split(sample.features)[0], levels, sample.strata
    data, arrays = (*units, scores.steps.tops), partial(_in_numpy, sample, members)
    if isinstance(scores, Normal):
        return Kernel(_on_grid, (*data, table, scores.nodes, scores.log_weights), arrays)
    assert isinstance(scores, ScoreModel)
    return Kernel(_given_score, (*data, scores.basis), arrays)


def _in_numpy(sample: Sample, members: Array) -> Terms:
    def terms(x: Array, weights: Array | None) -> tuple[Array, Array | None]:
        step, loglik = expect(sample, x), np.zeros(len(members))
        loglik[members] = step.loglik
        return loglik, None if weights is None else step.totals(weights[members]).gradient

    return terms


def _given_score(
    x: Array,
    weights: Array,
    loglik: Array,
    gradient: Array,
    places: Array,
    passed: Array,
    levels: Array,
    strata: Array,
    tops: Array,
    basis: Array,
) -> None:
    """A conditional model, by the recursions of `symmetric`."""
    k, size = len(x), passed.shape[1]
    work, stages = np.zeros((7, k, size + 1)), np.zeros((k, 2 * size, size + 1))
    ratios, chances, by_level, persons = work[0], work[1], work[2], work[3]
    left, scaled = work[5], work[6]
    for c in range(k):
        # A threshold's row of the stages has its weights. An item's total is at size + top.
        top = 0
        for j in range(len(tops)):
            own = tops[j]
            for s in range(top + 1):
                stages[c, size + top, s] = 1.0
            for h in range(own):
                easiness, ratios[c, top + h + 1] = np.exp(-x[c, top + h]), 1.0
                for s in range(top + 1):
                    weight = easiness * ratios[c, s + h + 1]
                    weight *= stages[c, top + h - 1, s] if h else 1.0
                    stages[c, top + h, s] = weight
                    stages[c, size + top, s + h + 1] += weight
            for s in range(top + own):
                ratios[c, s + 1] *= stages[c, size + top, s] / stages[c, size + top, s + 1]
            top += own
        # Each score's probability, and its log less log γᵣ.
        most, total, log_gamma = -np.inf, 0.0, 0.0
        for r in range(size - 1):
            logit = 0.0
            for term in range(basis.shape[1]):
                logit += basis[r, term] * x[c, size + term]
            by_level[c, r], most = logit, logit if logit > most else most
        for r in range(size - 1):
            chances[c, r] = np.exp(by_level[c, r] - most)
            total += chances[c, r]
        for r in range(size - 1):
            log_gamma -= np.log(ratios[c, r + 1] / (1.0 if r else total))
            chances[c, r] /= total
            by_level[c, r] -= most + log_gamma

    _mix(x, weights, loglik, gradient, places, passed, levels, strata, by_level, persons, work[4])

    for c in range(k):
        members = 0.0
        for r in range(size - 1):
            members += persons[c, r]
        for r in range(size - 1):
            left[c, r + 1] = persons[c, r]
            for term in range(basis.shape[1]):
                surplus = persons[c, r] - members * chances[c, r]
                gradient[c, size + term] += surplus * basis[r, term]
        top = size
        for j in range(len(tops)):
            own, passing = tops[len(tops) - 1 - j], 0.0
            top -= own
            for s in range(top + own + 1):
                left[c, s] = scaled[c, s] = left[c, s] / stages[c, size + top, s]
            for step in range(own):
                h = own - 1 - step
                for s in range(top + 1):
                    flow = stages[c, top + h, s] * scaled[c, s + h + 1]
                    left[c, s] += flow
                    passing += flow
                gradient[c, top + h] += passing


def _on_grid(
    x: Array,
    weights: Array,
    loglik: Array,
    gradient: Array,
    places: Array,
    passed: Array,
    levels: Array,
    strata: Array,
    tops: Array,
    table: Array,
    nodes: Array,
    log_weights: Array,
) -> None:
    """The marginal model, as in `OnGrid`."""
    k, size, m, n = len(x), passed.shape[1], len(tops), len(nodes)
    work, posterior = np.zeros((3, k, len(table) + 3)), np.zeros((k, len(table), n))
    chances, slopes, sums = np.zeros((k, size, n)), np.zeros((k, m + 1, n)), np.zeros((k, m + 1, n))
    by_level, persons = work[0], work[1]
    for c in range(k):
        for q in range(n):
            slopes[c, m, q] = ability = x[c, size] + x[c, size + 1] * nodes[q]
            top = 0
            for j in range(m):
                logit, most = 0.0, 0.0
                for t in range(top, top + tops[j]):
                    chances[c, t, q] = logit = logit + ability - x[c, t]
                    most = logit if logit > most else most
                total = np.exp(-most)
                for t in range(top, top + tops[j]):
                    chances[c, t, q] = np.exp(chances[c, t, q] - most)
                    total += chances[c, t, q]
                for t in range(top, top + tops[j]):
                    chances[c, t, q] /= total
                slopes[c, j, q], top = -most - np.log(total), top + tops[j]
        for level in range(len(table)):
            own, most, total = posterior[c, level], -np.inf, 0.0
            for j in range(m + 1):
                value = table[level, j]
                if value != 0:
                    for q in range(n):
                        own[q] += value * slopes[c, j, q]
            for q in range(n):
                own[q] += log_weights[q]
                most = own[q] if own[q] > most else most
            for q in range(n):
                own[q] = 0.0 if own[q] < most - 32 else np.exp(own[q] - most)
                total += own[q]
            for q in range(n):
                own[q] /= total
            by_level[c, level] = most + np.log(total)

    _mix(x, weights, loglik, gradient, places, passed, levels, strata, by_level, persons, work[2])

    for c in range(k):
        for level in range(len(table)):
            for j in range(m + 1):
                value = table[level, j] * persons[c, level]
                if value != 0:
                    for q in range(n):
                        sums[c, j, q] += value * posterior[c, level, q]
        for q in range(n):
            top, surplus = 0, sums[c, m, q]
            for j in range(m):
                top, passing = top + tops[j], 0.0
                for step in range(tops[j]):
                    passing += sums[c, j, q] * chances[c, top - 1 - step, q]
                    gradient[c, top - 1 - step] += passing
                    surplus -= passing
            gradient[c, size] += surplus
            gradient[c, size + 1] += surplus * nodes[q]


def _mix(
    x: Array,
    weights: Array,
    loglik: Array,
    gradient: Array,
    places: Array,
    passed: Array,
    levels: Array,
    strata: Array,
    by_level: Array,
    persons: Array,
    work: Array,
) -> None:
    """Sum the class out, and count each class's ``persons`` by level.

    The columns of ``work`` take a class's log prior, its prior, and its joint probability.
    """
    k, first_logit = len(x), x.shape[1] - strata.shape[1]
    for i in range(len(passed)):
        stratum = i if len(strata) > 1 else 0
        if i == stratum:
            most, total = -np.inf, 0.0
            for c in range(k):
                work[c, 0] = 0.0
                for term in range(strata.shape[1]):
                    work[c, 0] += strata[i, term] * x[c, first_logit + term]
                most = work[c, 0] if work[c, 0] > most else most
            for c in range(k):
                work[c, 1] = np.exp(work[c, 0] - most)
                total += work[c, 1]
            for c in range(k):
                work[c, 0] -= most + np.log(total)
                work[c, 1] /= total
        most, total = -np.inf, 0.0
        for c in range(k):
            own = work[c, 0] + by_level[c, levels[i]]
            for t in range(passed.shape[1]):
                own -= passed[i, t] * x[c, t]
            work[c, 2], most = own, own if own > most else most
        for c in range(k):
            work[c, 2] = np.exp(work[c, 2] - most) if work[c, 2] != most else 1.0
            total += work[c, 2]
        loglik[places[i]], count = most + np.log(total), weights[places[i]]
        for c in range(k):
            share = count * work[c, 2] / total
            persons[c, levels[i]] += share
            for t in range(passed.shape[1]):
                gradient[c, t] -= share * passed[i, t]
            for term in range(strata.shape[1]):
                surplus = share - count * work[c, 1]
                gradient[c, first_logit + term] += surplus * strata[stratum, term]
