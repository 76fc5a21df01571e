"""Pictures of fronts and of convergence. Matplotlib loads when the first one is drawn."""

from jdfo.plot._convergence import convergence
from jdfo.plot._front import front
from jdfo.plot._pairwise import pairwise

__all__ = ["convergence", "front", "pairwise"]
