"""Simulation studies: conditions -> replications -> journal -> measures."""

from bayespsy.study.runner import run_study

__all__ = ["run_study"]
