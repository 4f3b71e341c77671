"""From features as they come to a few hundred dense columns."""
