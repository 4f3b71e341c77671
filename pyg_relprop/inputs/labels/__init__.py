"""Reads labels, masks and scores."""
