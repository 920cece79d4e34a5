"""Lower bounds for trees, by decomposition."""
