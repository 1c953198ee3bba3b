"""Scenarios, discretization studies, sweeps and the paper's results."""
