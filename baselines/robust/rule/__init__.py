"""Robust replenishment rules for factor demand (See 2009, chapters 3 and 4)."""
