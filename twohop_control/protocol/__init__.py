"""The policies that a source runs: `exact` and `sampled` judge them, and `search` finds them."""
