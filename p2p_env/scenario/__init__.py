"""What a community is made of: its settings, its data and their splits, and the shipped ones."""

from .definition import Scenario, Uniform

__all__ = ["Scenario", "Uniform"]
