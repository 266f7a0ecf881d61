"""The numbering of the classes: by falling size, or to match a reference."""

from collections.abc import Callable, Mapping, Sequence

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
        theirs = self._like(reference, ["difficulty"])
        theirs = difficulty * np.nan if theirs is None else theirs.reshape(difficulty.shape)
        if not (known := np.isfinite(theirs + difficulty).all(axis=1)).any():
            return lambda vectors: vectors
        # Clipping, and a variance in place of a mean square, keep one difficulty that has run
        # off from deciding the match.
        gaps = np.clip(theirs[known, :, None], -6, 6) - np.clip(difficulty[known, None], -6, 6)
        cost, theirs = gaps.var(axis=0), self._like(reference, self.coordinates.score_names)
        if theirs is not None and not self.coordinates.restricted:
            apart = self._ability(theirs.reshape(score.shape))[:, None] - self._ability(score)
            cost += np.nan_to_num(apart) ** 2 / 2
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

    def _like(self, reference: Mapping[str, Array], names: Sequence[str]) -> Array | None:
        """The reference's values of some parameters, flat, if it has all in this model's shapes."""
        parts = [np.asarray(reference.get(name, []), float) for name in names]
        own = [self.coordinates.layout[name] for name in names]
        fits = all(x.shape in (p.shape, (p.size,)) for x, p in zip(parts, own, strict=True))
        return np.concatenate([x.ravel() for x in parts]) if parts and fits else None

    def _ability(self, score: Array) -> Array:
        scores = self.coordinates.scores
        return scores.mean_ability(score.T @ scores.to_basis.T)
