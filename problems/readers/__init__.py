"""Readers for problem files."""
