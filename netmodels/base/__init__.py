"""The model and results classes that every estimator shares."""
