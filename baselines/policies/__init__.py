"""What all policies share: the registry, tuning, `assume`, fitted laws, and users' own models."""
