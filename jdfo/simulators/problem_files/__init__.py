"""Reading a problem and a run's settings from a TOML file or a NOMAD parameter file."""
