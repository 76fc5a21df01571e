"""Running solvers from the host, and what a run returns. Private: use the names that `jdfo` exports."""
