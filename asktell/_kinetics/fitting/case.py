"""One simulation of a study, with the measurements that it is compared with."""

import hashlib

import attrs

from ..._util.tags import stored_as
from ..._util.types import Array
from ..data.conditions import Conditions
from ..data.data_set import DataSet


@stored_as("kinetics-case")
@attrs.frozen(eq=False)
class Case:
    """One simulation, and the measured values that it is compared with.

    Attributes:
        conditions: In the mechanism's spelling.
        temperature, pressure: In K and Pa; in a compression machine, after an isentropic compression without reaction.
        observed, deviations: Of the logarithms, if the conditions are compared as such.
        relative: As in `Measurement`.
        weight: Of each value in the objective. It is 0 if the case only serves validation.
        series: The same number for the cases of one series, or 0 if the series is the data set.
        reliability: The factor by which `facility_error` has lowered the weight.
        key: The same for the same conditions, in any process.
    """

    data_set: DataSet
    conditions: Conditions
    temperature: float
    pressure: float
    observed: Array
    deviations: Array
    relative: Array | float = 0.0
    is_validation: bool = False
    weight: float = 0.0
    series: int = 0
    reliability: float = 1.0
    key: str = attrs.field()

    @key.default
    def _key(self) -> str:
        fields = attrs.astuple(self.conditions)
        return hashlib.sha256(repr((type(self.conditions).__name__, fields)).encode()).hexdigest()[:24]
