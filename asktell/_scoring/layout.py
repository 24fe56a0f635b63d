"""Decides from a fit's results how many residuals it has, and which of them are missing data.

One result cannot tell missing data from a solver that stopped half way, nor a short vector from a full one. So the
decision is made as early as is reasonable, and is revised when a later result holds more of the data.
"""

import attrs
import numpy as np

from .._util.types import Array, Mask
from .form import Form, plain_form
from .output import LEAST_PENALTY, MISMATCH, MISSING, Output, StoredOutput, lone_number_error
from .scoring import Weighting

# So many results must agree before a doubtful pattern of NaN is taken for missing data, and before a longer vector is
# taken for an accident.
CONFIRMATIONS = 5
_MOST_LENGTHS = 4  # results of other lengths, before a second one of the longest, that show a mistake in the model

UNDECIDED = (
    "some residuals were NaN, and too few other results had NaN in the same places to treat them as missing data"
)


@attrs.define(eq=False)
class Layout:
    """The residuals that a successful evaluation must have.

    Attributes:
        given: The weighting as the user gave it.
        takes_lone_number: Whether one residual can determine the parameters.
        form: That of a successful result, or None while there is none.
        weighting: `given`, matched to `form` and to the missing entries. A new object marks a new decision.
        mistake: What shows that the model's results do not have one shape.
    """

    given: Weighting
    takes_lone_number: bool
    form: Form | None = None
    weighting: Weighting | None = None
    mistake: str | None = None
    _is_provisional: bool = False  # only constant vectors, which may be penalties, have had this form
    _constants: set[float] = attrs.Factory(set)  # the values of those that are too small to be obvious penalties
    _matches: int = 0  # results of this form
    _longer: int = 0  # results with more entries
    _new_matches: int = 0  # these two leave out the results read from a journal
    _new_mismatches: int = 0
    _always_nan: Mask | None = None  # the entries that no result of this form has had a number for
    _agreeing: int = 0  # results with NaN in exactly those entries

    def observe(self, output: Output) -> None:
        """Take account of a result with residuals.

        Raises:
            ValueError: Sigma does not suit the residuals.
        """
        vector, form = _parts(output)
        if not form.shape and not self.takes_lone_number:
            return
        is_penalty = bool(vector[0] == vector[-1] and (vector == vector[0]).all())
        is_new = not isinstance(output, StoredOutput)
        if self.form is None or not self._has_form(form):
            if (is_penalty and (self.form is not None or not self.given.suits(form))) or self._is_too_short(form):
                return
            if self.form is not None and not self._gives_way(self.form, form, is_new):
                return
            self.form, self.weighting, self._always_nan = form, None, None
            self._is_provisional, self._matches, self._longer, self._new_matches = True, 0, 0, 0
        if self._is_provisional and abs(vector[0]) < LEAST_PENALTY:
            self._constants.add(float(vector[0]))
        self._is_provisional &= is_penalty and len(self._constants) < CONFIRMATIONS
        self._matches += 1
        self._new_matches += is_new
        # A penalty in every entry says nothing about which data are missing. It serves until there is another result.
        if not is_penalty:
            if self.weighting is None or self.weighting.is_missing is not None or self._always_nan is None:
                self._observe_gaps(np.isnan(vector), form)
        elif self._always_nan is None and self.weighting is None and not self.given.without_sigma(form).any():
            self.weighting = self.given.matched(form, np.isnan(vector))

    def error(self, output: Output) -> str | None:
        """Return why a result with residuals is a failure under the present decision, or None."""
        vector, form = _parts(output)
        if self.form is None or not self._has_form(form) or not (form.shape or self.takes_lone_number):
            expected = "a vector of residuals, shape (m,)" if self.form is None else f"residuals of {self.form}"
            if form.size == 1 and (self.form is None or self.form.size > 1):
                return lone_number_error(vector[0], f"{expected}: model minus data, not a sum of squares")
            if self.form is None:
                if (noise := self.given.noise) is not None and noise.size is not None:
                    return f"{MISMATCH}: the residuals have {form}, but groups has {noise.size} labels"
                return (
                    f"{MISMATCH}: the residuals have {form}, but sigma has shape {np.asarray(self.given.sigma).shape}"
                )
            return _difference(self.form, form)
        if self.weighting is None:
            return UNDECIDED if (np.isnan(vector) == self._always_nan).all() else MISSING
        return MISSING if np.count_nonzero(np.isnan(self.weighting.kept(vector))) else None

    def _is_too_short(self, form: Form) -> bool:
        """Whether sigma or the groups show that a first result lacks some of the residuals."""
        sigma, noise = self.given.sigma, self.given.noise
        if self.form is not None or self.given.suits(form):
            return False
        stated = 0 if sigma is None or not sigma.ndim else sigma.size if len(form.shape) > 1 else len(sigma)
        return form.size < ((noise and noise.size) or stated)

    def _has_form(self, form: Form) -> bool:
        known = self.form
        if form is known:
            return True
        if known is None or (known.size, known.is_complex) != (form.size, form.is_complex):
            return False
        return self.given.labels is None or form.labels is None or known.labels in (None, form.labels)

    def _gives_way(self, known: Form, form: Form, is_new: bool) -> bool:
        """Judge a result of another form than the `known` one, and return whether its form replaces that."""
        if self._is_provisional:
            return True
        if known.size == form.size and known.is_complex != form.is_complex:
            return known.is_complex  # a model that is real anywhere turns complex only outside its domain
        is_longer = form.size > known.size and self.given.suits(form)
        self._longer += is_longer
        self._new_mismatches += is_new
        replaces = is_longer and (self._matches < CONFIRMATIONS or self._longer > 1)
        has_changed = self._new_mismatches > 1 and not self._new_matches  # since the journal was written
        is_mistake = replaces or has_changed or self._matches == 1
        if _may_have_stopped(*((known, form) if replaces else (form, known))):
            is_mistake = has_changed and self._matches > self._new_matches and self._new_mismatches >= CONFIRMATIONS
            is_mistake |= self._matches == 1 and self._new_mismatches >= _MOST_LENGTHS and self.given.suits(form)
        if is_new and is_mistake:
            self.mistake = f"{_difference(known, form)}. Return the same shape each time, or NaN for a failure"
        return replaces

    def _observe_gaps(self, is_nan: Mask, form: Form) -> None:
        before = self._always_nan
        self._always_nan = is_nan if before is None else before & is_nan
        if is_nan.any() if before is None else (self._always_nan != before).any():
            self.weighting, self._agreeing = None, 0
        if self.weighting is not None or (is_nan != self._always_nan).any():
            return
        self._agreeing += 1
        # NaN at either end is typical of a solver that stops or of a function's domain.
        unexplained = is_nan[: form.size] & ~self.given.without_sigma(form)
        is_declared = before is None and form.is_masked
        if is_declared or not (unexplained[0] or unexplained[-1]) or self._agreeing >= CONFIRMATIONS:
            self.weighting = self.given.matched(form, is_nan)


def _may_have_stopped(short: Form, full: Form) -> bool:
    """Whether a result may be the part of a full one that a simulation gave before it stopped."""
    is_alike = len(short.shape) == len(full.shape) and short.is_complex == full.is_complex
    return is_alike and 1 < short.size < full.size and sum(map(int.__ne__, short.shape, full.shape)) == 1


def _parts(output: Output) -> tuple[Array, Form]:
    assert output.residuals is not None
    return output.residuals, output.form or plain_form(len(output.residuals))


def _difference(known: Form, form: Form) -> str:
    if (known.size, known.is_complex) == (form.size, form.is_complex):
        return f"{MISMATCH}: the residuals have other labels than before, so sigma does not match them"
    return (
        f"{MISMATCH}: there were {known.size} residuals before ({known}), but this evaluation gave {form.size} ({form})"
    )
