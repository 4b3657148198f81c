"""The error for trouble that is not the input's fault."""


class SweepError(RuntimeError):
    """The sweep cannot go on, as on a full disk. What is stored is safe, and a rerun resumes."""
