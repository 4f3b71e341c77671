"""The methods, one a file, and the input handling that they share."""
