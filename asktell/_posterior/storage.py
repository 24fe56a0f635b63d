"""Keeps a drawn posterior in a file beside its journal, NAME.posterior: a zip file of JSON and NumPy arrays."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .._io.files import read_zip, write_zip
from .._journal.records import describe_space, plain, read_space
from .._results.history import History
from .._running.progress import say
from .._scoring.scoring import Scoring
from .result import Posterior

_VERSION = 1
_LARGEST = 2**29  # bytes, unpacked
_REGION_POINTS = 500
_INDEX = "posterior.json"


@attrs.frozen
class Request:
    """What a posterior was asked for with. `budget` is None if none was given."""

    settings: Any
    budget: int | None


def path_for(journal: str | os.PathLike[str]) -> Path:
    path = Path(journal)
    return path.with_name(path.name + ".posterior")


def save(journal: str | os.PathLike[str], drawn: Posterior, history: History, request: Request | None) -> None:
    """Store the result. It will serve a later call with the same evaluations and `request`, unless that is None."""
    fields = {field.alias: getattr(drawn, field.name) for field in attrs.fields(Posterior)}
    fields |= {"space": describe_space(drawn._space), "scoring": plain(drawn._scoring.stored)}
    members = {}
    for name in [name for name, value in fields.items() if isinstance(value, np.ndarray)]:
        np.save(buffer := io.BytesIO(), fields.pop(name))
        members[f"{name}.npy"] = buffer.getvalue()
    index = {"version": _VERSION, "study": _fingerprint(drawn, history), "fields": fields}
    if request is not None:
        index |= {"settings": _digest(request.settings), "budget": request.budget}
    try:
        write_zip(path_for(journal), {_INDEX: json.dumps(index).encode()} | members)
    except OSError as error:  # the evaluations are in the journal, and the caller gets the result
        say(f"the posterior could not be stored: {error}")


def read_posterior(journal: str | os.PathLike[str]) -> Posterior:
    """Return the posterior that was last drawn with this journal. Its `evaluations` show how old it is.

    Raises:
        FileNotFoundError: None has been drawn.
        ValueError: The file is damaged.
    """
    return _read(path_for(journal))[0]


def read_if_current(journal: str | os.PathLike[str], history: History) -> Posterior | None:
    """Return the stored posterior, or None if it belongs to other evaluations, data, bounds or constraints.

    Raises:
        FileNotFoundError, ValueError: As for `read_posterior`.
    """
    drawn, index = _read(path_for(journal))
    return drawn if _is_current(drawn, index, history) else None


def load_if_current(journal: str | os.PathLike[str], history: History, request: Request) -> Posterior | None:
    """Return the stored posterior if it is current, has these settings, and this budget could not improve on it."""
    try:
        drawn, index = _read(path_for(journal))
    except (OSError, ValueError):
        return None
    then, now = index.get("budget"), request.budget
    is_enough = then is None if now is None else now <= max(then or 0, len(history))
    if is_enough and index.get("settings") == _digest(request.settings) and _is_current(drawn, index, history):
        return attrs.evolve(drawn, scoring=history.scoring)
    return None


def _is_current(drawn: Posterior, index: dict[str, Any], history: History) -> bool:
    then, now = ((describe_space(x._space), plain(x._scoring.stored)) for x in (drawn, history.result("")))
    return then == now and index.get("study") == _fingerprint(drawn, history)


def _read(path: Path) -> tuple[Posterior, dict[str, Any]]:
    try:
        members = read_zip(path, _LARGEST)
        index = json.loads(members.pop(_INDEX))
        if index["version"] != _VERSION:
            raise ValueError(f"its version is {index['version']}")
        fields = index["fields"] | {Path(name).stem: np.load(io.BytesIO(data)) for name, data in members.items()}
        fields |= {"space": read_space(fields["space"]), "scoring": Scoring.restored(fields["scoring"])}
        fields |= {name: tuple(fields[name]) for name in ("mode_weights", "warnings", "notes")}
        return Posterior(**fields), index
    except (ValueError, LookupError, TypeError, AttributeError, EOFError) as error:
        raise ValueError(f"{path} is damaged, or of another release: {error}") from None


def _digest(settings: Any) -> str:
    return hashlib.sha256(json.dumps(plain(settings), sort_keys=True).encode()).hexdigest()[:16]


def _fingerprint(drawn: Posterior, history: History) -> str:
    """Return a digest of the evaluations, and of the region in and around the draws.

    A journal cannot record a region that is given as a function, so the region is known by the points that it contains.
    """
    digest, space = hashlib.sha256(), history.space
    if history.region is not None:
        some = drawn.samples[:_REGION_POINTS]
        stretched = np.vstack([some + factor * (some - np.median(some, axis=0)) for factor in (0, 0.5, 2)])
        digest.update(history.region.contains(stretched.clip(space.lower, space.upper)).tobytes())
    digest.update(np.array(history.changes, dtype=float).tobytes())
    for evaluation in history.evaluations:
        digest.update(np.append(evaluation.x, evaluation.value).tobytes())
    return digest.hexdigest()[:16]
