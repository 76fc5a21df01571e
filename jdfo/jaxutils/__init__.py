"""Reductions, masks, control flow and random numbers for compiled code. Private."""
