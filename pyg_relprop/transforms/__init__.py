"""Transforms that prepare a graph once, one a file."""
