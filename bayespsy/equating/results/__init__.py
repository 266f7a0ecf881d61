"""Equatings and links: what is computed, and its tables and plots."""
