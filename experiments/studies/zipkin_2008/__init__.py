"""Zipkin (2008): the lost-sales heuristics against the optimum."""
