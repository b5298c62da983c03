"""Links that are independent given the nodes, and outcomes that share their traits."""
