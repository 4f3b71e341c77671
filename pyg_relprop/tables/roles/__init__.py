"""The header of a table, and what each column is for.

A role goes by its flag, else by a usual name, else by one test of the content. Otherwise the
error names the flag.
"""
