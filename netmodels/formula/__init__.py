"""From a formula, data and networks to aligned arrays."""
