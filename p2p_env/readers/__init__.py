"""Readers for users' own files: meter data, tariffs, feeders and scenario files."""
