"""The form in which a model returned its residuals, before they were flattened to a real vector."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from .._util import checks
from .._util.labels import Labels, axis_labels
from .._util.types import Array

# An array is taken for a row plus a column if it differs from one by at most this share of its largest entry.
_ADDITIVE_TOLERANCE = 1e-12


@attrs.frozen
class Form:
    """How residuals were returned.

    Attributes:
        shape: Of the returned array; () for a lone number.
        is_complex: If so, the vector holds all real parts and then all imaginary parts.
        is_masked: Whether the vector's NaN entries were masked, which says that they are missing on purpose.
        labels: Of a pandas object.
    """

    shape: tuple[int, ...] = attrs.field(converter=tuple)
    is_complex: bool = False
    is_masked: bool = False
    labels: Labels | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{'complex ' * self.is_complex}shape {self.shape}"


@functools.lru_cache(maxsize=8)
def plain_form(length: int) -> Form:
    """Return the form of a real vector. Nearly every result has it, so it is made once."""
    shape: Any = (length,)
    return Form(shape)


def flatten(given: Any) -> tuple[Array, Form]:
    """Return one point's residuals as a new real vector, in row-major order, with NaN where they are masked."""
    if type(given) is np.ndarray and given.ndim == 1 and given.dtype == float:
        return given.copy(), plain_form(len(given))
    array = checks.reals_or_complex("residuals", given)
    vector, is_complex = array.ravel(), array.dtype.kind == "c"
    is_masked = hasattr(given, "filled") and bool(given.mask.any()) and bool((np.isnan(array) == given.mask).all())
    if is_complex:
        vector = np.where(np.isnan(vector), math.nan, [vector.real, vector.imag]).ravel()
    return vector, Form(array.shape, is_complex, is_masked, axis_labels(given))


def is_row_plus_column(vector: Array, form: Form) -> bool:
    """Whether the residuals are a square array a[i] + b[j], as when shapes (m, 1) and (m,) are broadcast by mistake."""
    if len(form.shape) != 2 or form.shape[0] != form.shape[1] or form.shape[0] < 3:
        return False
    square = vector[: form.size].reshape(form.shape)
    is_finite = np.isfinite(square)
    square = square[is_finite.any(axis=1)][:, is_finite.any(axis=0)]
    if min(square.shape) < 3 or not np.ptp(square) > 0:
        return False
    rest = square - square[:1] - square[:, :1] + square[0, 0]
    return bool(np.abs(rest).max() <= _ADDITIVE_TOLERANCE * np.abs(square).max())
