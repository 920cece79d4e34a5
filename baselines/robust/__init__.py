"""Policies that need only a little knowledge of demand, and plan for the worst that fits it."""
