"""Reading users' input files (Python, TOML and CSV), and writing output files."""
