"""What a policy achieves on random meetings."""
