"""The problem, the solver protocol, the ledger and the steps. Private: use the names that `jdfo` exports."""
