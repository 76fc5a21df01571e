"""The journal: its format, and writing and resuming it."""
