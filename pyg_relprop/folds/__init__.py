"""Ways to hold training labels out."""
