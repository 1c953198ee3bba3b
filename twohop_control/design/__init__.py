"""What the optimal controllers share: their interface, paths, limits and timers."""
