"""The continuous Riccati equation, piece by piece: one file for each way to solve a piece."""
