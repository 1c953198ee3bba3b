"""Scenarios, discretization studies, sweeps and comparisons."""
