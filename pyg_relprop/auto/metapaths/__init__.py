"""Metapaths of a typed graph, as further base learners."""
