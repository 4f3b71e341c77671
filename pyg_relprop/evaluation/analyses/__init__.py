"""What can be read from the predictions that a comparison has kept."""
