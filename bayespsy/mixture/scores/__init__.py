"""The models of a class's persons, by the name that ``scores=`` takes."""

from bayespsy.mixture.scores import meanvar, normal, saturated, within

SCORE_MODELS: dict[str, type[within.Within]] = {
    "saturated": saturated.Saturated,
    "meanvar": meanvar.MeanVar,
    "normal": normal.Normal,
}
