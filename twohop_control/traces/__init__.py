"""Contact traces: fit a network, replay a policy, backtest a forecast."""
