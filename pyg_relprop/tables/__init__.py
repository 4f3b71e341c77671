"""Files and DataFrames become tensors with their names.

``files`` turns a file into a table. ``roles`` finds a table's header and what each column is
for, ``columns`` reads the cells, and ``graph`` joins the tables on their ids. ``frames`` and
``nodes`` are the way in from Python, and ``output`` writes results.
"""
