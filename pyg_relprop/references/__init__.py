"""The rows of a comparison that are not ours."""
