"""Worksheets: tables of points to evaluate by hand, with empty columns for the results."""
