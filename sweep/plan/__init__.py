"""From a config to its problems, settings and seeds."""
