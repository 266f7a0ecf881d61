"""Estimates of items and of abilities, and their derivatives: arrays only."""
