"""Makes Python on Linux behave as on Windows, in the ways that matter to files and child processes.

`test_portability.py` calls `install` from a `sitecustomize` module, so that it also applies in worker processes.
"""

import errno
import os
import signal
import subprocess
import sys

MODULES = ("fcntl", "termios", "resource", "pwd", "grp", "pty", "tty")
FUNCTIONS = ("pread", "pwrite", "killpg", "setsid", "getpgid", "fork", "fdatasync", "lockf", "sched_getaffinity")


def install():
    from filelock import FileLock  # noqa: F401  # it keeps its POSIX lock, since its Windows one cannot be imitated

    for name in MODULES:
        sys.modules[name] = None
    for name in FUNCTIONS:
        delattr(os, name)
    for name in ("SIGKILL", "SIGHUP", "SIGPIPE", "SIGALRM"):
        delattr(signal, name)
    os.supports_dir_fd.clear()
    subprocess.Popen.__init__ = without_posix_options(subprocess.Popen.__init__)
    sys.addaudithook(refuse_as_windows_does)


def without_posix_options(start):
    def checked(self, *arguments, **options):
        assert not options.keys() & {"pass_fds", "start_new_session", "preexec_fn", "process_group"}
        start(self, *arguments, **options)

    return checked


def refuse_as_windows_does(event, arguments):
    """Refuse to open a folder, and to remove or replace a file that this process has open."""
    if event == "open" and not isinstance(arguments[0], int):
        is_refused = os.path.isdir(arguments[0])
    elif event in ("os.remove", "os.rename"):
        opened = {os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")}
        is_refused = any(os.path.realpath(path) in opened for path in arguments if not isinstance(path, int))
    else:
        return
    if is_refused and ".filelock" not in str(arguments[0]):
        raise PermissionError(errno.EACCES, "Permission denied", arguments[0])
