"""Stored runs as DataFrames, and the statistics over them."""
