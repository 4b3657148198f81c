"""Reads irace's scenarios, versions 3 and 4, and turns them into ordinary configs."""
