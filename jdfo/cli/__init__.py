"""The command line. JAX is imported only after parsing, so that --help and usage errors are quick."""

from jdfo.cli._main import main

__all__ = ["main"]
