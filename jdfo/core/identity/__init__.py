"""Whether users' code is the same as before. Sweeps, journals and the compiled code's caches use this."""
