"""The policies that a source runs: timers in `policy`, `feedback` and `leases`, on one `base`.

`exact` and `sampled` judge them, `search` finds them, and `tuner` corrects leases in the field.
"""
