"""Computes and draws each fitted rate coefficient, with its prior and posterior bands.

The logarithm of every coefficient that is drawn is linear in the parameters, so the bands need no approximation beyond
that of the covariance. That is why a falloff reaction is shown by its two limits.
"""

import collections
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from matplotlib.axes import Axes

from ..._util.types import Array
from ...plot._page import paragraph, text
from ..band import RateBand
from ..fitting.parameters import EFFICIENCY, LOW_PRESSURE, RATE, Block
from ..fitting.reaction_choice import DEFAULT_TEMPERATURES
from ..fitting.summary import Summary
from .style import CM3_PER_MOL, COLORS, INVERSE_TEMPERATURE, ORIGINAL_COLOR, rate_unit, small_image

MAX_PLOTS = 90
_POINTS = 25
_ATMOSPHERE = 101325.0
_BATH_GASES = ("N2", "AR", "HE")
_Part = tuple[Block, slice]


@attrs.frozen(eq=False)
class RateCurve:
    """One coefficient of a reaction, at each of `temperatures`.

    Attributes:
        original: In `unit`. None if only the factor is known, because the coefficient depends on it nonlinearly.
        change: The logarithm of the fitted factor.
        prior: The standard deviation of that logarithm.
        posterior: The ends of its 95% interval, shape (2, n).
        limit: The greatest magnitude that it may have.
    """

    equation: str
    meaning: str
    temperatures: Array
    original: Array | None
    unit: str
    change: Array
    prior: Array
    posterior: Array
    limit: Array


def rate_section(result: Summary, gas: Any) -> Iterator[str]:
    curves = list(rate_curves(result, gas))
    posterior = f"the blue band is the 95% interval of the {'sampled' if result.posterior else 'linearized'} posterior"
    if result.posterior is None and np.isnan(result.covariance).all():
        posterior = "its posterior band is not known yet"
    yield paragraph(
        "The dashed line is the original rate coefficient, and the grey band the 95% interval of its prior. The solid "
        f"line is the fitted one, and {posterior}. Beneath each is the ratio to the original, with its limits dotted."
    )
    if len(curves) > MAX_PLOTS:
        yield paragraph(f"Only the {MAX_PLOTS} coefficients that changed most are drawn, of {len(curves)}.")
        curves = sorted(curves, key=lambda curve: -np.abs(curve.change).max())[:MAX_PLOTS]
    yield '<div class="plots">'
    for curve in curves:
        heights = (1.2,) if curve.original is None else (1.35, 1.0)
        image = small_image(f"{curve.equation}: {curve.meaning}", functools.partial(_draw, curve), heights)
        yield f"<figure><header><b>{text(curve.equation)}</b><br>{text(curve.meaning)}</header>{image}</figure>"
    yield "</div>"


def rate_curves(result: Summary, gas: Any) -> Iterator[RateCurve]:
    by_reaction = collections.defaultdict[tuple[int, ...], list[_Part]](list)
    for block, place in result._parameters:
        by_reaction[block.reactions].append((block, place))
    for linked, parts in by_reaction.items():
        indices = _adding_up(gas, linked)
        bands = [block.uncertainty._nodes for block, _ in parts if isinstance(block.uncertainty, RateBand)]
        cold, hot = bands[0][[0, -1]] if bands else DEFAULT_TEMPERATURES
        temperatures = 1 / np.linspace(1 / hot, 1 / cold, _POINTS)
        for meaning, used, values, order in _coefficients(gas, indices, parts, temperatures):
            matrix, limit = np.zeros((_POINTS, len(result._parameters))), np.zeros(_POINTS)
            for block, place in used:
                band = block.uncertainty
                matrix[:, place] = block.at(temperatures)
                limit += np.log(band._factor(temperatures) if isinstance(band, RateBand) else band)
            yield RateCurve(
                equation=parts[0][0].equation,
                meaning=meaning + f", summed over {len(indices)} duplicates" * (len(indices) > 1),
                temperatures=temperatures,
                original=None if values is None else values * CM3_PER_MOL ** (order - 1),
                unit=rate_unit(order),
                change=matrix @ result._point,
                prior=np.linalg.norm(matrix @ result._parameters.prior_root, axis=1),
                posterior=_posterior_band(result, matrix).clip(-limit, limit),
                limit=limit,
            )


def _adding_up(gas: Any, indices: Sequence[int]) -> list[int]:
    """Return the first reaction, and those of the others that add to its forward rate coefficient."""
    first, *others = (gas.reaction(j) for j in indices)
    adds = (
        r.reversible or (r.reactants, r.third_body_name) == (first.reactants, first.third_body_name) for r in others
    )
    return [indices[0], *itertools.compress(indices[1:], adds)]


def _posterior_band(result: Summary, matrix: Array) -> Array:
    """Return the 95% interval of `matrix` times the parameters: from the draws if there are any."""
    if result.posterior is not None:
        return np.asarray(np.quantile(result.posterior.samples @ matrix.T, [0.025, 0.975], axis=0))
    deviations = np.sqrt(((matrix @ result.covariance) * matrix).sum(axis=1).clip(0))
    return np.asarray(matrix @ result._point + np.outer([-2, 2], deviations))


def _coefficients(
    gas: Any, indices: Sequence[int], parts: Sequence[_Part], temperatures: Array
) -> Iterator[tuple[str, Sequence[_Part], Array | None, float]]:
    """Yield each coefficient's meaning, the parameters that multiply it, its original in SI units, and its order."""
    reactions = [gas.reaction(j) for j in indices]
    first, kinds = reactions[0], {reaction.reaction_type.split("-")[0] for reaction in reactions}
    order = sum((first.reactants | first.orders).values())
    rate, low, efficiencies = ([p for p in parts if p[0].quantity == q] for q in (RATE, LOW_PRESSURE, EFFICIENCY))
    bath = next((n for b in _BATH_GASES for n in gas.species_names if n.upper() == b), gas.species_names[0])
    is_plain = all(reaction.rate.type in ("Arrhenius", "Blowers-Masel") for reaction in reactions)
    state = "" if is_plain else f" at 1 atm in {bath}"
    is_turned = np.array([reaction.reactants != first.reactants for reaction in reactions])
    forward, turned = np.zeros((2, len(temperatures), len(indices)))
    for i, temperature in enumerate(temperatures):
        gas.TPX = temperature, _ATMOSPHERE, {bath: 1}
        forward[i] = gas.forward_rate_constants[list(indices)]
        # A duplicate that is written the other way round contributes its reverse rate.
        turned[i] = 1 / np.where(is_turned, gas.equilibrium_constants[list(indices)], 1)

    def total(values: Any, collider: str = "") -> Array:
        factors = [reaction.third_body.efficiency(collider) if collider else 1 for reaction in reactions]
        return np.asarray((values * turned) @ factors)

    if kinds == {"falloff"}:
        high_limit = [[reaction.rate.high_rate(t) for reaction in reactions] for t in temperatures]
        forward = np.array([[reaction.rate.low_rate(t) for reaction in reactions] for t in temperatures])
        if rate:
            yield "high-pressure limit", rate, total(high_limit), order
    if kinds in ({"falloff"}, {"three"}):
        name, body = "low-pressure limit" if kinds == {"falloff"} else f"k{state}", first.third_body.name
        if rate or low:
            collider = "a collider of efficiency 1" if body == "M" else f"M = {body}"
            yield f"{name} for {collider}", rate + low, total(forward), order + 1
        for part in efficiencies:
            collider = part[0].collider
            yield f"{name} for M = {collider}", [*rate, *low, part], total(forward, collider), order + 1
    elif low or efficiencies:
        for part in parts:
            yield f"factor on {'k' if part in rate else 'the ' + part[0].labels[0]}", [part], None, order
    else:
        yield f"k{state or ' at any pressure'}", rate, total(forward), order


def _draw(curve: RateCurve, *axes: Axes) -> None:
    x, flat = 1000 / curve.temperatures, np.ones(_POINTS)
    for ax, base in zip(axes, [flat] if curve.original is None else [curve.original, flat], strict=True):
        ax.set_yscale("log")
        ax.fill_between(x, base / np.exp(2 * curve.prior), base * np.exp(2 * curve.prior), color="#dde1e6", lw=0)
        if np.isfinite(curve.posterior).all():
            ax.fill_between(x, *base * np.exp(curve.posterior), color=COLORS[0], alpha=0.3, lw=0)
        ax.plot(x, base, "--", color=ORIGINAL_COLOR, lw=1)
        ax.plot(x, base * np.exp(curve.change), color=COLORS[0], lw=1.3)
    axes[0].set_ylabel(f"k ({curve.unit})")
    axes[-1].plot(x, np.exp(np.outer(curve.limit, [-1, 1])), ":", color=ORIGINAL_COLOR, lw=0.9)
    axes[-1].set(xlabel=INVERSE_TEMPERATURE, ylabel="ratio", xlim=(x[0], x[-1]))
