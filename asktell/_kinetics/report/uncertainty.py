"""Shows the profile likelihoods and the posterior of a mechanism's factors."""

from collections.abc import Iterator

import attrs
import numpy as np

from ..._space.space import Space
from ..._util.display import TextTable
from ...plot._page import paragraph
from ...plot._uncertainty_page import posterior_parts, profile_parts
from ..fitting.summary import Summary

_IN_CORNER = 6  # parameters


def uncertainty_section(result: Summary) -> Iterator[str]:
    """The names of the factors are too long for an axis, so the plots use numbers, which a table explains."""
    found, names = result._uncertainty, [f"ln f{i + 1}" for i in range(len(result._parameters))]
    space = Space(dict(zip(names, result._parameters.space._parameters.values(), strict=True)))
    yield paragraph("The plots show the natural logarithms of the factors, which are numbered as follows.")
    yield TextTable("", ["", "factor on"], [[f"f{i + 1}", name] for i, name in enumerate(result.factors)]).html()
    if found.profiled is not None:
        yield "<h3>Profile likelihood</h3>"
        yield from profile_parts(attrs.evolve(found.profiled, space=space))
    if found.posterior is not None:
        narrowing = found.posterior.samples.std(axis=0) / np.linalg.norm(result._parameters.prior_root, axis=1)
        shown = [names[i] for i in sorted(np.argsort(narrowing, kind="stable")[:_IN_CORNER])]
        yield "<h3>Posterior</h3>"
        yield from posterior_parts(attrs.evolve(found.posterior, space=space), shown)
        if len(shown) < len(names):
            yield paragraph(f"The plot shows the {len(shown)} factors whose priors the data have narrowed most.")
