"""The total score on some items, in the points that the user gives for their answers."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from bayespsy.core.inputs.responses.categories import Answers, category_scores
from bayespsy.core.record import Array, Record, saved
from bayespsy.irt.calibration import Items
from bayespsy.loglinear.scale import ScoreScale

#: By item, the points for its categories. An item that is not listed is scored 0, 1, ....
Scoring = Mapping[str, ScoreScale]


class Total(Record, tag="total-score"):
    """``strides`` says how many steps of the total's scale each item's next category is worth."""

    scale: ScoreScale = saved("scale")
    strides: Array = saved("strides")

    def sizes(self, items: Items) -> Array:
        """How many positions each item spans."""
        return (items.categories - 1) * self.strides + 1

    def size(self, items: Items) -> int:
        return int(np.sum(self.sizes(items) - 1)) + 1

    def spread(self, probabilities: Array) -> Array:
        """(..., item, position, ability), from probabilities by category."""
        if (self.strides == 1).all():
            return probabilities
        *batch, items, categories, nodes = probabilities.shape
        spread = np.zeros((*batch, items, (categories - 1) * self.strides.max() + 1, nodes))
        places = np.outer(self.strides, np.arange(categories))
        spread[..., np.arange(items)[:, None], places, :] = probabilities
        return spread

    def expected(self, probabilities: Array) -> Array:
        """(..., ability): the expected position, from probabilities by category."""
        return self.strides @ (np.arange(probabilities.shape[-2]) @ probabilities)


def scoring_of(labels: Sequence[str], declared: Sequence[Answers]) -> Scoring:
    """From the answers that the user declared for each item, if any."""
    pairs = zip(labels, declared, strict=False)
    points = {label: category_scores(answers).tolist() for label, answers in pairs if answers}
    return {label: ScoreScale(x[0], x[1] - x[0]) for label, x in points.items() if x[:2] != [0, 1]}


def total_of(labels: Sequence[str], scoring: Scoring) -> Total:
    """The total rises by the largest step that divides every item's."""
    if not scoring:
        return Total(ScoreScale(), np.ones(len(labels), int))
    scales = [scoring.get(label, ScoreScale()) for label in labels]
    steps = [Fraction(scale.step).limit_denominator(1000) for scale in scales]
    denominator = math.lcm(*(step.denominator for step in steps))
    unit = Fraction(math.gcd(*(int(step * denominator) for step in steps)), denominator)
    low = math.fsum(scale.low for scale in scales)
    return Total(ScoreScale(low, float(unit)), np.array([int(step / unit) for step in steps]))
