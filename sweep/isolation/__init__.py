"""Keeps users' code and programs apart from the sweep: in processes and threads of their own."""
