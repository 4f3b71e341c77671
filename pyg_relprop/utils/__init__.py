"""Helpers for all other packages. They know nothing of graphs."""
