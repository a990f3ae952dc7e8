"""From tables of readings and tariffs to the profiles of a community."""
