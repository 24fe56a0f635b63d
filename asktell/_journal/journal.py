"""The journal file: JSON Lines, only ever appended to, by one writer at a time."""

import contextlib
import json
import os
import re
from pathlib import Path
from typing import Any, TypeAlias

from .._io.files import sync_folder
from .._scoring.priors import is_log_normal
from .._version import __version__

FORMAT = 4  # the highest that can be read. A journal has format 1 until it needs more; see `Journal.raise_format`
MAX_BYTES = 8 * 2**30
_MAGIC = "asktell journal"
_LOCK_SECONDS = 0.25  # to wait for the lock, which `is_in_use` takes for a moment
_SPARE_BYTES = 2**16  # the least size of the spare file

Record: TypeAlias = dict[str, Any]


def read_records(path: Path) -> list[Record]:
    """Return the records after the header, without taking the lock. A half-written last one is left out."""
    return _read(path)[0] if path.exists() else []


def is_in_use(path: Path) -> bool:
    """Return whether a process has the journal open for writing. False if that cannot be told."""
    import filelock

    try:
        with filelock.FileLock(_lock_path(path), timeout=0) if _lock_path(path).exists() else contextlib.nullcontext():
            return False
    except OSError as error:
        return isinstance(error, filelock.Timeout)


def _lock_path(path: Path) -> Path:
    """The lock is on a file of its own, because on Windows it would also stop readers."""
    return Path(f"{path.resolve()}.lock")


def is_announcement(record: Record) -> bool:
    """Return whether the record says that the user has announced a change of the objective."""
    return record["type"] == "change" and record.get("cause") == "announced"


def _read(path: Path) -> tuple[list[Record], int]:
    """Return the records after the header, and the length in bytes of the file without a half-written last line."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than a journal's limit of {MAX_BYTES // 2**30} GB")
    records: list[Record] = []
    length = 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            record = _parse(line)
            if number == 1:
                # A crash while the header was being written leaves its beginning, perhaps padded with zero bytes.
                if record is None and not line.endswith(b"\n") and _header_line().startswith(line.rstrip(b"\0")[:30]):
                    break
                _check_header(path, record)
            elif record is not None:
                records.append(record)
            elif line.strip():
                # A crash can damage only the last line, which then lacks its newline or contains zero bytes.
                if line.endswith(b"\n") and (b"\0" not in line or file.read(1)):
                    raise ValueError(f"{path}, line {number} is damaged; repair or delete that line to continue")
                break
            length += len(line)
    return records, length


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and isinstance(record.get("type"), str) else None


def _check_header(path: Path, header: Record | None) -> None:
    if header is None or header["type"] != _MAGIC or not isinstance(header.get("format"), int):
        raise ValueError(f"{path} is not an asktell journal, so it has not been changed; give another file name")
    if header["format"] > FORMAT:
        raise ValueError(f"{path} has journal format {header['format']}, newer than {FORMAT}: upgrade asktell")


def _format_of(record: Record) -> int:
    """Return the lowest format whose readers know the record. Others would skip it, or a field of it, and go on."""
    weighting = record.get("scored_by", {}).get("weighting", (None, ()))
    has_noise = any(isinstance(part, dict) and "noise" in part for part in weighting)
    has_log_normal = any(map(is_log_normal, weighting[1]))
    if has_noise or has_log_normal or any("periodic" in each for each in record.get("space", {}).values()):
        return 4
    if "fixed" in record or record.get("origin") == "stale" or record["type"] == "serve" or is_announcement(record):
        return 3
    return 2 if record["type"] in ("correction", "discard") else 1


def _encode(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _header_line() -> bytes:
    return _encode({"type": _MAGIC, "format": 1, "written_by": __version__})


class Journal:
    """An open journal. It is locked until `close`, or until the process ends, however that happens.

    A spare file beside the journal reserves disk space. If the disk fills up, the records that did not fit are written
    into the spare file, and they are moved into the journal when it is next opened.

    Attributes:
        records: Those that the file held when it was opened, without the header.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        import filelock

        self.path = Path(path).absolute()
        self._spare = self.path.with_name(self.path.name + ".spare")
        self._unsaved: list[bytes] = []
        self._spare_bytes = 0
        self._format = 1  # the header has at least this one
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as opened:
            try:
                opened.enter_context(filelock.FileLock(_lock_path(self.path), _LOCK_SECONDS, thread_local=False))
            except filelock.Timeout:
                raise RuntimeError(
                    f"{self.path} is in use by another process; wait for that study to end, or stop it"
                ) from None
            self._file = opened.enter_context(self.path.open("a+b", buffering=0))
            self.records, self._length = _read(self.path)
            self._repair()
            self._opened = opened.pop_all()

    def add(self, record: Record) -> None:
        """Buffer a record until the next `flush`."""
        self.raise_format(_format_of(record))
        self._unsaved.append(_encode(record))

    def flush(self, workers: int = 1) -> None:
        """Return once the buffered records are on disk, and reserve room for the results of `workers` evaluations."""
        data = b"".join(self._unsaved)
        try:
            self._append(data)
        except OSError as error:
            is_saved = self._write_to_spare(data)
            fate = "Every finished evaluation is safe" if is_saved else "The last evaluations could not be stored"
            message = (
                f"cannot write to {self.path}: {error.strerror}. {fate}; free some disk space and run again to resume"
            )
            raise OSError(error.errno, message) from None
        longest = max(map(len, self._unsaved), default=0)
        self._unsaved = []
        needed = _SPARE_BYTES + 2 * workers * longest
        if needed > self._spare_bytes:
            self._spare_bytes = 2 * needed
            with contextlib.suppress(OSError), self._spare.open("ab") as spare:
                spare.write(b"\n" * (self._spare_bytes - spare.tell()))

    def raise_format(self, least: int) -> None:
        """Raise the header's format to `least`, so that a release that would misread the next records refuses."""
        if least <= self._format:
            return
        with self.path.open("r+b", buffering=0) as file:
            if (found := re.search(rb'"format"\s*:\s*(\d)\b', file.readline())) and int(found[1]) < least:
                file.seek(found.start(1))
                file.write(b"%d" % least)
                os.fsync(file.fileno())
        self._format = least

    def close(self) -> None:
        if not self._file.closed:
            with contextlib.suppress(OSError):
                if not self._spare.read_bytes().strip():
                    self._spare.unlink()
            self._opened.close()

    def _repair(self) -> None:
        """Cut off a half-written line, write the header of a new file, and take over records from the spare file."""
        self._file.truncate(self._length)
        if not self._length:
            self._spare.unlink(missing_ok=True)
            self._append(_header_line())
            sync_folder(self.path.parent)
        elif self._read_at(self._length - 1, 1) != b"\n":
            self._append(b"\n")
        if self._spare.exists():
            first, *lines = [*filter(None, self._spare.read_bytes().split(b"\n")), b""]
            marker = _parse(first)
            if marker is not None and isinstance(marker.get("after"), int):
                whole = b"".join(line + b"\n" for line in lines if _parse(line))
                already = self._read_at(marker["after"], len(whole))
                if marker["after"] + len(already) == self._length and whole.startswith(already):
                    self._append(whole[len(already) :])
                    self.records, self._length = _read(self.path)
            self._spare.unlink()

    def _read_at(self, position: int, size: int) -> bytes:
        self._file.seek(position)  # writes go to the end, wherever the position is
        return self._file.read(size)

    def _append(self, data: bytes) -> None:
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]
        os.fsync(self._file.fileno())
        self._length += len(data)

    def _write_to_spare(self, data: bytes) -> bool:
        """Overwrite the spare file with `data` and its position in the journal. Return whether that succeeded."""
        with contextlib.suppress(OSError):
            self._file.truncate(self._length)
        try:
            with self._spare.open("r+b" if self._spare.exists() else "wb") as spare:
                spare.write(_encode({"type": "spare", "after": self._length}) + data)
                spare.flush()
                with contextlib.suppress(OSError):
                    os.fsync(spare.fileno())
        except OSError:
            return False
        return True
