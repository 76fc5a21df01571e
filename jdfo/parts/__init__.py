"""Pieces that several solvers share. Private."""
