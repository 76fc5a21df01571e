"""The command line. JAX loads only once the arguments are known to need it."""

from jdfo.cli._main import main

__all__ = ["main"]
