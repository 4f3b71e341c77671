"""The experiments and figures of Peel (2017)."""
