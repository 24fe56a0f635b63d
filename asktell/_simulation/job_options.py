"""Checks the user's options for the jobs of a batch queue. dask-jobqueue writes them into a shell script unquoted."""

import re
import shlex
import signal
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from .._util import checks

MAX_JOBS = 500  # each keeps a pipe open, and a process may often have only 1,024 open files
_KINDS = {name.lower(): f"{name}Cluster" for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")}
_COMMANDS = ("job_script_prologue", "python", "shebang", "worker_command")
_PATHS = ("log_directory", "shared_temp_directory", "local_directory")
_LISTS = ("job_script_prologue", "worker_extra_args", "job_directives_skip")
# These may be any line of text, because they are quoted, go into a comment, or never reach the script.
_LINES = (*_PATHS, *_LISTS, "job_extra_directives", "resource_spec", "memory", "disk", "scheduler_options")
_REPLACED = {"n_workers": "jobs", "env_extra": "job_script_prologue", "extra": "worker_extra_args"}


@attrs.frozen
class JobOptions:
    """Which queue to use, and how.

    Attributes:
        keywords: Those for dask-jobqueue's class.
        folder: A folder of the study that the nodes can see. By default it holds the logs and the keys for TLS.
        in_threads: Whether the tasks start processes of their own, so that one worker process serves a whole job.
    """

    kind: str
    jobs: int
    keywords: dict[str, Any]
    folder: Path
    in_threads: bool

    @classmethod
    def of(cls, given: Mapping[str, Any], folder: Path, in_threads: bool) -> Self:
        """Check `kind`, `jobs` and the keywords. Paths are relative to the parent of `folder`."""
        keywords, folder = dict(given), folder.absolute()
        if "kind" not in keywords:
            raise ValueError(f"kind is missing; give one of {', '.join(_KINDS)}")
        if (kind := str(keywords.pop("kind")).lower()) not in _KINDS:
            raise ValueError(checks.unknown("kind", kind, _KINDS))
        jobs = checks.integer("jobs", keywords.pop("jobs", 1), 1, MAX_JOBS)
        for name, value in keywords.items():
            _check(name, value)
        _check("log_directory", str(folder))
        # Without TLS, anyone who can reach the scheduler's port could run programs as the user.
        keywords["security"] = checks.boolean("security", keywords.get("security", True)) or None
        keywords = dict.fromkeys(_PATHS[:2], folder.name) | keywords
        keywords |= {name: str(folder.parent / keywords[name]) for name in _PATHS if name in keywords}
        if arguments := keywords.get("worker_extra_args"):
            keywords["worker_extra_args"] = [shlex.join(shlex.split(str(each))) for each in arguments]
        return cls(kind, jobs, keywords, folder, in_threads)

    def cluster_class(self) -> Any:
        if self.keywords["security"]:
            checks.optional_module("cryptography", "cluster")
        handler = signal.getsignal(signal.SIGINT)
        module = checks.optional_module("dask_jobqueue", "cluster")
        if signal.getsignal(signal.SIGINT) != handler:  # The import makes Ctrl-C exit at once, and lose results.
            signal.signal(signal.SIGINT, handler)
        return getattr(module, _KINDS[self.kind])

    def get(self, name: str, default: Any) -> Any:
        """Return a keyword, or else its value in Dask's configuration files, or else the `default`."""
        section = self.keywords.get("config_name") or self.cluster_class().job_cls.config_name
        configured = checks.optional_module("dask.config", "cluster").get(f"jobqueue.{section}.{name}", None)
        return self.keywords.get(name, configured or default)

    def with_quoted_paths(self, script: str) -> str:
        """Return a job script with quotes around the paths that need them."""
        paths = [str(self.folder), *(self.keywords[name] for name in _PATHS if name in self.keywords)]
        paths += [sys.executable] * ("python" not in self.keywords)
        longest_first = "|".join(map(re.escape, sorted(paths, key=len, reverse=True)))
        return re.sub(longest_first, lambda found: shlex.quote(found[0]), script)


def _check(name: str, value: Any) -> None:
    if name in _REPLACED:
        raise ValueError(f"use {_REPLACED[name]} in place of {name}")
    if name in ("cores", "processes", "job_cpu"):
        checks.integer(name, value, 1)
    if (name in _LISTS and not isinstance(value, list)) or (name == "job_extra_directives" and isinstance(value, str)):
        raise ValueError(f"{name} must be a list, got {value!r}")
    for text in () if name in _COMMANDS else _texts(value):
        if not text.isprintable():
            raise ValueError(f"{name} must be one line of text, got {text!r}")
        if name in _PATHS and "$" in text:
            raise ValueError(f"{name} cannot contain $, because variables are not expanded in it; got {text!r}")
        if name not in _LINES and not re.fullmatch(r"[\w@%+=:,./-]*", text):
            raise ValueError(f"{name} may contain only letters, digits and the characters _@%+=:,./- but got {text!r}")


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(item)
    else:
        yield str(value)
