"""Generalised estimating equations."""

from bayespsy.gee.inputs.pairs import CorrelationDesign
from bayespsy.gee.model import GEE
from bayespsy.gee.selection import select_correlation
from bayespsy.gee.simulate.panel import simulate_panel

__all__ = ["GEE", "CorrelationDesign", "select_correlation", "simulate_panel"]
