"""Tests the claim that a run is a pure function, by repeating stored runs."""
