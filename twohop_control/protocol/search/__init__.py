"""The cheapest policy for a delivery, and the simple ones to compare it with."""
