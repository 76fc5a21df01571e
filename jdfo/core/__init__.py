"""The problem, the solver protocol, the gate and the loop. Private: use the names that `jdfo` exports."""
