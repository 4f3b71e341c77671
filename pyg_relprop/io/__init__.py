"""Users' files in, predictions out."""
