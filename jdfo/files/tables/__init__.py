"""The one reader of users' tables, for known points and for imported fronts. docs/files.md has its rules."""
