"""Tunes parameters with Optuna, racing the trials."""
