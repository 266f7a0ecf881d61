"""Mixtures of Rasch models, by conditional maximum likelihood."""

from bayespsy.mixture.bootstrap import bootstrap_lrt
from bayespsy.mixture.model import RaschMixture
from bayespsy.mixture.selection import select_classes
from bayespsy.mixture.simulate import simulate_mixture

__all__ = ["RaschMixture", "bootstrap_lrt", "select_classes", "simulate_mixture"]
