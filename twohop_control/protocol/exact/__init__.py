"""What timers achieve, from one relay's Markov chain."""
