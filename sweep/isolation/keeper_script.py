"""A small process that starts commands for its owner, and ends them when the owner is gone.

Nothing that is killed can tidy up after itself, so this stands apart and waits for the owner's
socket to close. It imports little, since Linux counts its memory into each command's peak.
"""

import errno
import marshal
import os
import resource
import select
import signal
import socket
import sys
import time
from contextlib import suppress

SAMPLE_SECONDS, FILTER_SECONDS = 0.1, 5.0
MOST_FILES = 8
COPIES = "copies-"
"""In the keeper's folder, a file whose name begins so has a folder of copies, then their hashes."""
NO_FOLDER = 100
"""If the keeper cannot make its folder, it exits with this plus the error's number."""
_SET_CHILD_SUBREAPER = 36
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def main() -> None:
    owner = socket.socket(fileno=0)
    folder = sys.argv[1]
    try:  # here, so that an owner that is killed while we start leaves nothing
        os.mkdir(folder, 0o700)  # noqa: PTH102
    except OSError as error:
        os._exit(NO_FOLDER + (error.errno or errno.EIO))
    if os.fork():  # Ray kills the direct children of a worker that ends, and would leave theirs
        os._exit(0)
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # orphans become ours
    woken, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, lambda *_: None)  # the owner decides when to stop
    try:
        while True:
            request, files = receive(owner)
            if isinstance(request, tuple):  # and not a word to end a command that has ended
                send(owner, _run(owner, woken, files, *request))
    except (EOFError, OSError):
        import shutil

        try:
            remove_copies(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def mark_of(path: str) -> str:
    """Return what tells whether a copy has changed. This script can import none of our hashes."""
    import hashlib

    with open(path, "rb") as file:  # noqa: PTH123
        return hashlib.file_digest(file, "blake2b").hexdigest()


def remove_copies(folder: str) -> None:
    """Remove the unchanged copies that a keeper's folder lists, and the emptied folders."""
    import json

    for name in (name for name in os.listdir(folder) if name.startswith(COPIES)):  # noqa: PTH208
        with open(f"{folder}/{name}") as listed:  # noqa: PTH123
            root, *copies = (json.loads(line) for line in listed if line.endswith("\n"))
        for path, mark in copies:
            with suppress(OSError):
                if os.path.isfile(path) and mark_of(path) == mark:  # noqa: PTH113
                    os.unlink(path)  # noqa: PTH108
        for parent, _, _ in os.walk(root, topdown=False):
            with suppress(OSError):
                os.rmdir(parent)  # noqa: PTH106


def send(channel: socket.socket, message: object, files: list[int] | None = None) -> None:
    """Send plain data, and open files with it."""
    data = marshal.dumps(message)  # type: ignore[arg-type]
    socket.send_fds(channel, [len(data).to_bytes(4)], files or [])
    channel.sendall(data)


def receive(channel: socket.socket) -> tuple[object, list[int]]:
    size, files, _, _ = socket.recv_fds(channel, 4, MOST_FILES)
    data = b""
    while size and len(data) < int.from_bytes(size):
        data += (more := channel.recv(int.from_bytes(size) - len(data)))
        size = size if more else b""
    if not size:
        raise EOFError
    return marshal.loads(data), files


def _run(
    owner: socket.socket,
    woken: int,
    files: list[int],
    words: list[str],
    folder: str,
    environment: dict[bytes, bytes],
    seconds: float | None,
    memory: int | None,
    cpu_seconds: float | None,
) -> tuple[int, float, float, int, str]:
    """Run a command to its end, and return the fields of an `Ending`."""
    started = time.monotonic()
    try:
        pid = _spawn(words, folder, environment, files)
    except (OSError, ValueError) as error:
        return 127, 0.0, 0.0, 0, f"it cannot be started: {error}"
    cause = ""
    peak = 0
    cpu = 0.0
    sample_at = started + min(SAMPLE_SECONDS, cpu_seconds or SAMPLE_SECONDS)
    try:
        while not cause and not (ended := os.wait4(pid, os.WNOHANG))[0]:
            now = time.monotonic()
            if now >= sample_at:
                peak, cpu = _sample(peak)
                pause = SAMPLE_SECONDS * (1 if memory else 10)
                pause = min(pause, cpu_seconds - cpu) if cpu_seconds else pause
                sample_at = now + max(pause, (10 if cpu_seconds else 50) * (time.monotonic() - now))
            wake_at = min(sample_at, started + seconds) if seconds else sample_at
            if memory and peak > memory:
                cause = "memory"
            elif (seconds and now >= started + seconds) or (cpu_seconds and cpu >= cpu_seconds):
                cause = "time"
            elif owner.fileno() in (ready := _readable([owner.fileno(), woken], wake_at - now)):
                cause = "stopped"
            elif ready:
                os.read(woken, 4096)
        wall = time.monotonic() - started
        if not cause:
            _wait_for_filters(owner)
    finally:
        reaped = _end_all(pid)
    reaped += [ended] if ended[0] else []
    status = next(status for each, status, _ in reaped if each == pid)
    cpu = sum(usage.ru_utime + usage.ru_stime for _, _, usage in reaped)
    peak = max(peak, *(usage.ru_maxrss * _RSS_UNIT for _, _, usage in reaped))
    cause = cause or ("memory" if memory and peak > memory else "")
    return os.waitstatus_to_exitcode(status), wall, cpu, peak, cause


def _sample(peak: int) -> tuple[int, float]:
    """Return the most memory so far, and the CPU time, of all the command's processes."""
    processes = _descendants()
    memory = sum(size for size, _ in processes.values())
    if memory > peak and len(processes) > 1:
        memory = sum(_own_share(pid, size) for pid, (size, _) in processes.items())
    return max(peak, memory), sum(seconds for _, seconds in processes.values())


def _own_share(pid: int, resident: int) -> int:
    """Return a process's memory, with each page divided among the processes that share it."""
    with suppress(OSError, IndexError), open(f"/proc/{pid}/smaps_rollup", "rb") as file:  # noqa: PTH123
        return 1024 * int(file.read().partition(b"\nPss:")[2].split()[0])
    return resident


def _wait_for_filters(owner: socket.socket) -> None:
    """Let processes that read from a pipe, as `tee` does, pass on the end of the output."""

    def is_a_filter(pid: int) -> bool:
        with suppress(OSError):
            return os.readlink(f"/proc/{pid}/fd/0").startswith("pipe:")  # noqa: PTH115
        return False

    if sys.platform != "linux":
        return
    deadline = time.monotonic() + FILTER_SECONDS
    with suppress(ChildProcessError):  # it has left no process, as is usual
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        # One that the shell has only just started may not have its pipe yet.
        while not _readable([owner.fileno()], 0.01) and time.monotonic() < deadline:
            if not any(map(is_a_filter, _descendants())):
                return


def _readable(files: list[int], seconds: float) -> list[int]:
    return select.select(files, [], [], max(0, seconds))[0]


def _spawn(words: list[str], folder: str, environment: dict[bytes, bytes], files: list[int]) -> int:
    """Start the command in a group of its own, with these files as its 0, 1, 2 and so on."""
    high = [os.dup2(file, 100 + k, inheritable=False) for k, file in enumerate(files)]
    for file in files:
        os.close(file)

    def start(command: list[str]) -> int:
        return os.posix_spawn(
            command[0],
            command,
            environment,
            file_actions=[(os.POSIX_SPAWN_DUP2, file, k) for k, file in enumerate(high)],
            setpgroup=0,
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ, signal.SIGINT),
        )

    try:
        os.chdir(folder)
        return start(words)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
        return start(["/bin/sh", *words])  # a script with no #! line
    finally:
        for file in high:
            os.close(file)


def _end_all(group: int) -> list[tuple[int, int, resource.struct_rusage]]:
    """Kill the group and any process that has left it, and return what `wait4` says of each."""
    reaped = []
    victims = [-group]
    while True:
        for victim in victims:
            with suppress(OSError):
                os.kill(victim, signal.SIGKILL)
        try:
            while (ended := os.wait4(-1, os.WNOHANG))[0]:
                reaped.append(ended)
        except ChildProcessError:
            return reaped
        time.sleep(0.001)
        victims = list(_descendants())


def _descendants() -> dict[int, tuple[int, float]]:
    """Return the resident bytes and the CPU seconds of each process below this one, on Linux."""
    if sys.platform != "linux":
        return {}
    children: dict[int, list[tuple[int, tuple[int, float]]]] = {}
    for name in os.listdir("/proc"):  # noqa: PTH208
        try:
            with open(f"/proc/{int(name)}/stat", "rb") as file:  # noqa: PTH123
                fields = file.read().rpartition(b")")[2].split()
            size = int(fields[21]) * os.sysconf("SC_PAGE_SIZE")
            seconds = sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")
            children.setdefault(int(fields[1]), []).append((int(name), (size, seconds)))
        except (OSError, ValueError, IndexError):
            continue
    found = children.get(os.getpid(), [])
    for pid, _ in found:
        found += children.get(pid, [])
    return dict(found)


if __name__ == "__main__":
    main()
