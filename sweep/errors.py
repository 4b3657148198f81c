"""The error for trouble that is not the input's fault, and the command's exit codes."""

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
WINDOWS = "faga-sweep runs on Linux and macOS. On Windows, install it in WSL: wsl --install"


class SweepError(RuntimeError):
    """The sweep cannot go on, as on a full disk. What is stored is safe, and a rerun resumes.

    Example:
        >>> try:
        ...     results = sweep.run(config, "results/demo", inline=True, progress=False)
        ... except sweep.SweepError as error:
        ...     print(f"run it again later: {error}")
    """
