"""The optimum of allocating a fixed stock, and a bound on it."""
