"""This project's extension: one method that learns which evidence to trust."""

from pyg_relprop.auto.layer import AutoPropagate

__all__ = ["AutoPropagate"]
