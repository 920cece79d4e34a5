"""Doing tasks, and keeping their outcomes in a run folder."""
