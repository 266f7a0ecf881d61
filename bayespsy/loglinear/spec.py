"""The checked data and assumptions of a log-linear model."""

from functools import cached_property
from typing import Any

import numpy as np

from bayespsy.core.bayes.priors import Assignment
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inputs.options import choose, flag, quote, whole_number
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.loglinear import polynomials
from bayespsy.loglinear.design import Design
from bayespsy.loglinear.scores import Scores, as_tuple
from bayespsy.loglinear.strata import StratumTerms

MAX_DEGREE = 50
MAX_DESIGN_CELLS = 50_000_000


class Spec(Record, tag="loglinear-spec"):
    """Total scores, and the polynomial that smooths them."""

    scores: Scores = saved("scores")
    degrees: tuple[int, ...] = saved("degrees")
    cross: tuple[int, ...] = saved("cross")
    internal: bool = saved("internal")
    basis: str = saved("basis")
    priors: tuple[Assignment, ...] = saved("priors", default=())

    @property
    def terms(self) -> list[tuple[int, ...]]:
        return polynomials.powers(self.degrees, self.cross)

    @property
    def margins(self) -> list[Array]:
        return self.scores.margins

    @cached_property
    def stratum_terms(self) -> StratumTerms:
        return StratumTerms(self.scores.strata, self.scores.names[0], self.cross[0])

    @property
    def labels(self) -> tuple[str, ...]:
        labels = tuple(polynomials.term_label(self.scores.names, term) for term in self.terms)
        return labels if self.scores.strata is None else labels + self.stratum_terms.labels

    @cached_property
    def possible(self) -> Array:
        return self.scores.possible(self.internal)

    @cached_property
    def layout(self) -> Layout:
        return Layout((Parameter("beta", {"term": self.labels}),))

    def design(self, weights: list[Array]) -> Design:
        """With each score's polynomials orthonormal under these weights."""
        first, *second = polynomials.factors(weights, self.terms)
        if second:
            return Design(first, second[0], self.possible)
        constant = np.ones((self.possible.size // len(first), first.shape[1]))
        if self.scores.strata is None:
            return Design(first, constant, self.possible)
        powers, values = self.stratum_terms.factors(weights[0])
        return Design(np.hstack([first, powers]), np.hstack([constant, values]), self.possible)

    def with_internal_anchor(self) -> "Spec":
        self.scores.refuse_unless_internal()
        spec = replace(self, internal=True)
        spec.refuse_unidentified()
        return spec

    def refuse_unidentified(self) -> None:
        for name, degree, margin in zip(
            self.scores.names, self.degrees, self.margins, strict=False
        ):
            if degree >= (distinct := np.count_nonzero(margin)):
                raise ModelError(
                    f"{name!r} has only {distinct} distinct scores, too few for the degree "
                    f"{degree}. Lower degrees to {distinct - 1} or less."
                )
        if self.cross and np.greater(self.cross, self.degrees).any():
            raise ModelError(f"cross, {self.cross}, cannot exceed degrees, {self.degrees}.")
        if (size := self.scores.frequencies.size * len(self.labels)) > MAX_DESIGN_CELLS:
            raise ModelError(
                f"The design would have {size:,} entries, and the limit is {MAX_DESIGN_CELLS:,}. "
                "Lower degrees or cross."
            )
        if self.internal:
            flat = [np.ones(size) for size in self.scores.shape]
            design = self.design(flat).matrix()
            if np.linalg.matrix_rank(design - design.mean(axis=0)) < len(self.terms):
                raise ModelError(
                    "On the pairs of scores that an internal anchor allows, some terms repeat "
                    "others. Lower degrees or cross."
                )

    def title(self) -> str:
        return "Log-linear model"

    def facts(self) -> dict[str, str]:
        facts = self.scores.facts() | {"degrees": ", ".join(map(str, self.degrees))}
        if self.cross:
            facts["cross"] = ", ".join(map(str, self.cross))
        return facts | ({"anchor": "internal"} if self.internal else {})

    def notes(self) -> list[str]:
        return self.scores.notes()


def read_spec(scores: Scores, degrees: Any, cross: Any, internal: Any, basis: Any) -> Spec:
    """Check the options of a model of these scores."""
    if internal := flag(internal, "internal"):
        scores.refuse_unless_internal()
    degrees = per_score(degrees, len(scores.names), "degrees", 1)
    cross = per_score(cross, 2, "cross", 0)[: len(degrees)] if len(scores.shape) == 2 else ()
    basis = choose(basis, ("observed", "uniform"), "basis")
    spec = Spec(scores, degrees, cross if all(cross) else (0,) * len(cross), internal, basis)
    spec.refuse_unidentified()
    return spec


def per_score(value: Any, columns: int, what: str, low: int) -> tuple[int, ...]:
    """One degree for each column of scores."""
    values = as_tuple(value)
    if len(values) not in (1, columns):
        raise ModelError(
            f"{what} needs one number, or one for each column of scores, not {quote(value)}."
        )
    return tuple(whole_number(x, what, low, MAX_DEGREE) for x in values) * (columns // len(values))
