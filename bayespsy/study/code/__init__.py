"""Noticing that a study's code has changed: bytecode -> values -> snapshot."""
