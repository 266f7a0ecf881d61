"""The numbering of the classes: by falling size, or to match a reference."""

from collections.abc import Callable, Mapping

import numpy as np

from bayespsy.core.inference.protocols import Labelling
from bayespsy.core.record import Array, Record
from bayespsy.mixture.estimation.coordinates import Coordinates


class ClassLabelling(Labelling, Record):
    coordinates: Coordinates

    def reordered(self, vectors: Array, order: Array) -> Array:
        parts = self.coordinates.by_class(vectors)
        return self.coordinates.join(*(part[..., order] for part in parts))

    def by_falling_size(self, vector: Array) -> Array:
        sizes = self.coordinates.expectation(vector).sizes
        return self.reordered(vector, np.argsort(-sizes, kind="stable"))

    def ordered(self, vector: Array) -> Array:
        spec = self.coordinates.spec
        # Such priors speak of the classes of the maximum, which must then keep their numbers.
        on_logits = any(given.parameter == "concomitant" for given in spec.priors)
        return vector if on_logits or spec.priors_name_classes else self.by_falling_size(vector)

    def matching(self, vector: Array, reference: Mapping[str, Array]) -> Callable[[Array], Array]:
        from scipy.optimize import linear_sum_assignment

        difficulty, score, _ = self.coordinates.by_class(vector)
        theirs = self._like(reference, "difficulty")
        if theirs is None or not (known := np.isfinite(theirs + difficulty).all(axis=1)).any():
            return lambda vectors: vectors
        # Clipping, and a variance in place of a mean square, keep one difficulty that has run
        # off from deciding the match.
        gaps = np.clip(theirs[known, :, None], -6, 6) - np.clip(difficulty[known, None], -6, 6)
        cost, theirs = gaps.var(axis=0), self._like(reference, "score")
        if theirs is not None and not self.coordinates.restricted:
            cost += np.nan_to_num(self._ability(theirs)[:, None] - self._ability(score)) ** 2 / 2
        own, order = linear_sum_assignment(cost)
        return lambda vectors: vectors if (own == order).all() else self.reordered(vectors, order)

    def problems(self, share: float) -> list[str]:
        spec = self.coordinates.spec
        for_one_class = spec.priors_name_classes or any(
            given.parameter == "concomitant" and given.prior.arguments.get("mu", 0) != 0
            for given in spec.priors
        )
        if share < 0.01 or not for_one_class:
            return []
        return [
            f"In {share:.0%} of the draws the classes had swapped their numbers, so a prior that "
            "is meant for one class acted on another. Number the classes in priors as fit() does, "
            "or use priors that treat them alike."
        ]

    def _like(self, reference: Mapping[str, Array], name: str) -> Array | None:
        """The reference's values of a parameter in this model's shape, if they have it."""
        values, own = np.asarray(reference.get(name, []), float), self.coordinates.with_empty[name]
        return values.reshape(own.shape) if values.shape in (own.shape, (own.size,)) else None

    def _ability(self, score: Array) -> Array:
        """The logit of each class's mean share of the highest score."""
        top = self.coordinates.scores.top
        mean = np.arange(1, top) @ self.coordinates.score_probabilities(score)
        return np.log(mean / (top - mean))
