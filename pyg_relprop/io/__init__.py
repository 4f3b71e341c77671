"""Users' files, in stages: ``sources`` gives bytes, ``formats`` an Arrow table, ``sheets`` its
header, its columns and their meaning, and ``graph`` the graph. ``output`` writes results.
"""
