"""Runs on disk: what a run leaves beside its journal, and `jdfo.load`. Reading imports no JAX."""
