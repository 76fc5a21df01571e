"""Running a JAX problem in compiled code, on every device, with caches on disk."""
