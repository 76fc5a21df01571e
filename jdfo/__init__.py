"""Multiobjective optimization without derivatives, in JAX."""
