"""Variables in the user's own terms: their kinds, their structure, and the numbers that a solver searches."""
