"""Reads the columns of a table, from a file or from Python, as features.

Each reader converts an Arrow column or declines it. The readers need pyarrow, so import them
only where a table is read. ``missing``, ``naming`` and ``spelling`` do not.
"""
