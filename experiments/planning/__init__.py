"""From a config to its tasks."""
