"""Read the arguments ``fixed`` and ``tied``."""

from bayespsy.irt.restrictions.entries import fixed_sizes
from bayespsy.irt.restrictions.structure import read_structure, with_sizes_of

__all__ = ["fixed_sizes", "read_structure", "with_sizes_of"]
