"""What `jdfo status` and the report say about one run. Nothing here imports JAX."""
