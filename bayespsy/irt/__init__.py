"""Item response models: Rasch, 1PL, 2PL, 3PL, graded response and generalised partial credit."""

from bayespsy.irt.model import IRT, simulate_irt

__all__ = ["IRT", "simulate_irt"]
