"""Checks of a posterior: of its draws, of its predictions, and by cross-validation."""
