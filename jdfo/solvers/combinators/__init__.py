"""Solvers that are made of other solvers."""
