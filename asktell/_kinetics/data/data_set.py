"""What the readers return: the measurements of one file, or the reason why it cannot be used."""

import attrs

from ..._util.tags import stored_as
from .conditions import Conditions

KINDS = (
    "shock tube",
    "compression machine",
    "flame speed",
    "stirred reactor",
    "flow reactor",
    "concentration profile",
    "rate coefficient",
)


@stored_as("kinetics-measurement")
@attrs.frozen
class Measurement:
    """The values that one simulation predicts.

    Attributes:
        values: As measured, in the units that the conditions' class states. An ignition delay is in seconds.
        deviations: The stated standard deviation of each value, or NaN if none is stated. If the values are compared
            as logarithms, it is that of the logarithm, and otherwise it has the values' unit.
        relative: For a flame speed or amounts of species, each deviation as a share of its value if it is stated so,
            and otherwise 0. The fit gives such deviations a floor.
    """

    conditions: Conditions
    values: tuple[float, ...]
    deviations: tuple[float, ...]
    relative: tuple[float, ...] = ()


@stored_as("kinetics-data-set")
@attrs.frozen
class DataSet:
    """The measurements of one file.

    Attributes:
        name: The file's path, short and with forward slashes. No two data sets of a study have the same.
        kind: One of `KINDS`.
        paper: What identifies the source: its DOI in lower case, or else its citation, or else the name.
        citation: The source in words, or an empty string.
        notes: A sentence for each slip that was corrected and each part of the file that is not used.
        origin: The DOI or citation, and the label of the series, each empty if the file does not state it.
        states_apparatus: Whether the file says where its ignition delays were measured. If not, `kind` is a guess.
    """

    name: str
    kind: str
    measurements: tuple[Measurement, ...] = attrs.field(repr=False)
    paper: str
    citation: str = ""
    notes: tuple[str, ...] = ()
    origin: tuple[str, str] = ("", "")
    states_apparatus: bool = False


@attrs.frozen
class SkippedFile:
    """A file that cannot be used. `reason` is a phrase that does not repeat the name."""

    name: str
    reason: str
