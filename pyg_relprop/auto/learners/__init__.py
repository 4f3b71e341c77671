"""The base learners: a few classes, and the ``table`` of their rows."""
