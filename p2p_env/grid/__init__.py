"""The feeder and its physics: LinDistFlow, and the AC audit. Nothing here knows of prices."""
