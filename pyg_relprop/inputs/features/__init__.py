"""Reads the features of nodes and edges."""
