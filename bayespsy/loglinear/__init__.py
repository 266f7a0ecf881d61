"""Log-linear presmoothing of total scores."""

from bayespsy.loglinear.model import LogLinear
from bayespsy.loglinear.selection import select_degrees

__all__ = ["LogLinear", "select_degrees"]
