"""The infinite horizon: a steady state, and the constant gain that steers to it."""
