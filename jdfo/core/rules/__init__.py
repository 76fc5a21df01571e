"""Known constraints, `require=`: reading them, finding the region that they leave, and projecting onto it."""
