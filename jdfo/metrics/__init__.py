"""Measures of a front's quality."""

from jdfo.metrics._hypervolume import hypervolume

__all__ = ["hypervolume"]
