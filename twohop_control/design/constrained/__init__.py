"""The finite horizon with the limits enforced, as a quadratic program."""
