"""Stacking: the stacker, the rounds of collective classification, and the finish."""
