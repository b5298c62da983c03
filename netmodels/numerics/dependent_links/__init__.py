"""Change statistics, and the ERGM and actor-oriented processes that run on them."""
