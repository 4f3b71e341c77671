"""Metrics, folds, and the choice of a setting."""
