"""Heuristics for a single stage with lost sales and a lead time."""
