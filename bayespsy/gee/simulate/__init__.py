"""Simulated panels."""
