"""The one door: what users pass becomes a checked Graph, Labels and Features."""
