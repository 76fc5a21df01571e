"""Directional direct search on a list of points: DMS, MultiGLODS and GLODS."""
