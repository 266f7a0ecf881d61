"""Readers of a GEE's arguments: the rows, their outcome, and their pairs."""
