"""The optimum of a chain with backlog, after Clark & Scarf (1960)."""
