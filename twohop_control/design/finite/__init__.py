"""The finite horizon: its problem, and the law in closed form or by Riccati."""
