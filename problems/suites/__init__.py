"""The built-in problems, their generators, and the figures that the FAGA paper publishes."""
