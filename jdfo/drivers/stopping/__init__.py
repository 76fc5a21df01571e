"""Ending a run before its budget is spent."""
