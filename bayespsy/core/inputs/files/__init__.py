"""Read a data file into a frame, with notes on what was understood."""

from bayespsy.core.inputs.files.reader import read

__all__ = ["read"]
