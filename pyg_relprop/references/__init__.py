"""The baselines of a comparison."""
