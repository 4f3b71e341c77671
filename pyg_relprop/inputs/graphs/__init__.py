"""Reads links, in every form that users hold them in."""
