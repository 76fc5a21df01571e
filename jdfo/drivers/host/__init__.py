"""Running with evaluations made from Python: black boxes, journals and campaigns."""
