"""Evaluating black boxes and programs, and recording the results. The public names are in `jdfo`."""
