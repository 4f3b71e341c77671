"""The base learners, in four families. ``defaults`` lists them with their settings."""
