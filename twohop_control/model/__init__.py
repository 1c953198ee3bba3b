"""The network, the weights of the cost, and the plant."""
