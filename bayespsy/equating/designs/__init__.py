"""The designs, by name."""

from bayespsy.equating.designs import anchored, covariates, unanchored
from bayespsy.equating.designs.design import Design

DESIGNS: dict[str, type[Design]] = {
    design.name: design
    for design in (
        unanchored.EquivalentGroups,
        unanchored.SingleGroup,
        unanchored.Counterbalanced,
        anchored.Chain,
        anchored.PostStratification,
        covariates.Covariates,
        unanchored.PreEquating,
    )
}
