"""What the Markov chains share."""
