"""Gives the columns of a table their roles, by one rule for Python and for files."""
