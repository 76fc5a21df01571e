"""Evaluations as the jobs of a batch queue."""
