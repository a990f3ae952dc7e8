"""One slot of the market and its two solvers. Nothing here knows of time or of Gymnasium."""

from .clearing import AdmmSettings, clear
from .slot import Clearing, Slot

__all__ = ["AdmmSettings", "Clearing", "Slot", "clear"]
