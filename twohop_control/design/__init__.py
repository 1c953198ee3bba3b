"""What the optimal controllers share: their interface, paths, limits, tables and policies."""
