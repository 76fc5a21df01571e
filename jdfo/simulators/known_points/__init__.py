"""Reading points that were evaluated before the run."""
