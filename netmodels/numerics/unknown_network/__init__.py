"""Estimating a network from a panel: adaptive elastic net GMM, and STIV."""
