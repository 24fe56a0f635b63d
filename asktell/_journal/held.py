"""The results that a reproducible study has put in its journal before their turn; see `ordering`."""

from pathlib import Path

import attrs

from .._scoring.output import Output
from .._util.types import Array
from .jacobian_file import JacobianFile
from .journal import Record
from .records import read_result


@attrs.frozen(eq=False)
class HeldResult:
    """A "held" record. `origin` is as for `Entry`, and `checksum` is that of its Jacobian, if it has one."""

    point: Array
    output: Output
    origin: str
    checksum: str | None


def read_held(records: list[Record], d: int, path: Path) -> dict[int, HeldResult]:
    """Return the results in these "held" records of the journal at `path`, by their numbers.

    Raises:
        ValueError: One is damaged.
    """
    jacobians = JacobianFile(path).read() if records else {}
    try:
        return {
            record["number"]: HeldResult(*read_result(record, d, jacobians), record["origin"], record.get("jacobian"))
            for record in records
        }
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ValueError(f"{path}: a held result is damaged ({error!r}); repair or delete its line") from None


def ends_in_pause(records: list[Record]) -> bool:
    """Return whether the study was waiting for the evaluations under way, or had just done so, when it stopped."""
    for record in reversed(records):
        if record["type"] in ("pause", "ask", "start") or (
            record["type"] == "result" and record.get("origin") != "run"
        ):
            return bool(record["type"] == "pause")
    return False
