"""Contact traces: fit a network or a policy, replay a policy, backtest a forecast.

A replay's `playback` holds its messages, `lookup` finds their meetings, and `launches` offers
those to the policy.
"""
