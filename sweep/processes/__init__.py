"""The one way to start, limit, measure and end a child process."""
