"""Numerical parts that know of no subject: lattices, searches, iterations and size limits."""
