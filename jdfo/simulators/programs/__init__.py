"""Running an external program: its inputs, its folder and its outputs."""
