"""The compiled solver of a slot: consensus ADMM, and its exact finish."""
