"""Baselines that use public names only, so that each file is also an example of `jdfo.extend`."""
