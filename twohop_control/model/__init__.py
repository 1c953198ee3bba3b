"""The network, the weights of the cost, the plant, and the layout of its state."""
