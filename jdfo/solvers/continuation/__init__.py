"""Methods that follow the front, or a line towards it, with local linear models.

"The thesis" is the one that `Continuation` cites. A constant with no stated source is a heuristic of our own.
"""
