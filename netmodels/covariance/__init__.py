"""Estimators of the covariance of moment conditions."""
