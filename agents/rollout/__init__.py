"""Policy iteration by rollouts, for a single stage with whole-unit demand."""
