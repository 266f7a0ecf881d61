"""The likelihood with the class summed out, as a `Kernel` of the solver's point."""

from functools import partial

import numpy as np

from bayespsy.core.bayes.engine.kernel import Kernel, Terms
from bayespsy.core.record import Array
from bayespsy.mixture.estimation.likelihood import Sample, expect


def mixture_kernel(sample: Sample, members: Array) -> Kernel:
    """``members`` marks the rows that ``sample`` holds. The others get the term zero."""
    places = np.flatnonzero(members)
    data = places, sample.patterns.astype(float), sample.levels, sample.scores.basis, sample.strata
    return Kernel(_loops, data, partial(_in_numpy, sample, members))


def _in_numpy(sample: Sample, members: Array) -> Terms:
    def terms(x: Array, weights: Array | None) -> tuple[Array, Array | None]:
        step, loglik = expect(sample, x, derivatives=weights is not None), np.zeros(len(members))
        loglik[members] = step.loglik
        if weights is None:
            return loglik, None
        return loglik, step.gradient(weights[members], step.totals(weights[members]))

    return terms


def _loops(
    x: Array,
    weights: Array,
    loglik: Array,
    gradient: Array,
    places: Array,
    patterns: Array,
    levels: Array,
    basis: Array,
    strata: Array,
) -> None:
    """Each gradient is what was observed less what is expected.

    One function of scalar steps compiles in a fraction of the time that several would take.
    """
    k, m, first_logit = len(x), patterns.shape[1], x.shape[1] - strata.shape[1]
    work = np.zeros((7, k, m))
    easiness, ratios, chances, by_score, persons = work[0], work[1], work[2], work[3], work[4]
    prior, joint = work[5], work[6]
    for c in range(k):
        # The ratios γᵣ/γᵣ₋₁, as in `symmetric`.
        for j in range(m):
            easiness[c, j] = item = np.exp(-x[c, j])
            for step in range(j):
                r = j - step
                ratios[c, r] = ratios[c, r - 1] / (ratios[c, r - 1] + item) * (ratios[c, r] + item)
            ratios[c, 0] += item
        # Each score's probability, and its log less log γᵣ.
        top, total, log_gamma = -np.inf, 0.0, 0.0
        for r in range(m - 1):
            for term in range(basis.shape[1]):
                by_score[c, r] += basis[r, term] * x[c, m + term]
            top = by_score[c, r] if by_score[c, r] > top else top
        for r in range(m - 1):
            chances[c, r] = np.exp(by_score[c, r] - top)
            total += chances[c, r]
        for r in range(m - 1):
            log_gamma += np.log(ratios[c, r] * (1.0 if r else total))
            chances[c, r] /= total
            by_score[c, r] -= top + log_gamma

    for i in range(len(patterns)):
        stratum = i if len(strata) > 1 else 0
        if i == stratum:
            # The classes' logits, then their logs in column 0 and their probabilities in column 1.
            top, total = -np.inf, 0.0
            for c in range(k):
                prior[c, 0] = 0.0
                for term in range(strata.shape[1]):
                    prior[c, 0] += strata[i, term] * x[c, first_logit + term]
                top = prior[c, 0] if prior[c, 0] > top else top
            for c in range(k):
                prior[c, 1] = np.exp(prior[c, 0] - top)
                total += prior[c, 1]
            for c in range(k):
                prior[c, 0] -= top + np.log(total)
                prior[c, 1] /= total
        top, total = -np.inf, 0.0
        for c in range(k):
            own = prior[c, 0] + by_score[c, levels[i]]
            for j in range(m):
                own -= patterns[i, j] * x[c, j]
            joint[c, 0], top = own, own if own > top else top
        for c in range(k):
            joint[c, 0] = np.exp(joint[c, 0] - top)
            total += joint[c, 0]
        loglik[places[i]], count = top + np.log(total), weights[places[i]]
        for c in range(k):
            share = count * joint[c, 0] / total
            persons[c, levels[i]] += share
            for j in range(m):
                gradient[c, j] -= share * patterns[i, j]
            for term in range(strata.shape[1]):
                surplus = share - count * prior[c, 1]
                gradient[c, first_logit + term] += surplus * strata[stratum, term]

    for c in range(k):
        size = 0.0
        for r in range(m - 1):
            size += persons[c, r]
        for r in range(m - 1):
            for term in range(basis.shape[1]):
                gradient[c, m + term] += (persons[c, r] - size * chances[c, r]) * basis[r, term]
        # The chance of solving an item at each score, by the two-way recursion of `symmetric`.
        for j in range(m):
            turn, chance, failure = 0, 0.0, 0.0
            for r in range(m - 1):
                if easiness[c, j] > ratios[c, r]:
                    break
                chance, turn = easiness[c, j] / ratios[c, r] * (1 - chance), r + 1
                gradient[c, j] += persons[c, r] * chance
            for step in range(m - 1 - turn):
                failure = ratios[c, m - 1 - step] / easiness[c, j] * (1 - failure)
                gradient[c, j] += persons[c, m - 2 - step] * (1 - failure)
