"""The models of a class's raw scores, by the name that ``scores=`` takes."""

from bayespsy.mixture.scores import base, meanvar, saturated

SCORE_MODELS: dict[str, type[base.ScoreModel]] = {
    "saturated": saturated.Saturated,
    "meanvar": meanvar.MeanVar,
}
