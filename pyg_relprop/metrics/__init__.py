"""How well scores meet labels."""
