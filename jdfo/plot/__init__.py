"""Pictures of fronts. Matplotlib loads when the first one is drawn."""

from jdfo.plot._front import front

__all__ = ["front"]
