"""The env's render modes, and the picture of the feeder that they show."""
