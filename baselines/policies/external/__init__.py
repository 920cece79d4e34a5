"""Users' own models and envs, as policies. Torch and SB3 are only met if the user brings them."""
