"""From a user's description of a network to a radial feeder."""

from .formats import read_feeder

__all__ = ["read_feeder"]
