"""Simulates the ignition delay of a shock tube or a compression machine. The one value is ln(delay in s)."""

import math
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..criteria import Feature
from ..delay import HORIZON, Ignition, find_ignition, limited_ratio
from ..emission import emission_target
from ..experiments import IgnitionExperiment
from ..reactions import required_species, with_own_names
from ..signals import check_falling_target
from . import adjoint
from .prediction import Prediction, Sensitivity
from .trajectory import Trajectory, evenly_spaced, stencils

_STENCIL = 6  # the samples around a feature, whose polynomial gives the signal's derivatives there


def resolve(gas: Any, conditions: IgnitionExperiment) -> IgnitionExperiment:
    """Return the experiment with the mechanism's spellings, and with the stand-in for an excited target."""
    conditions = attrs.evolve(conditions, mixture=with_own_names(gas, conditions.mixture, required_species))
    target = emission_target(gas, conditions, required_species)
    check_falling_target(conditions, target)
    return attrs.evolve(conditions, target=target)


def simulate(gas: Any, conditions: IgnitionExperiment, with_sensitivity: bool) -> Prediction:
    ignition = find_ignition(gas, conditions)
    delay = ignition.reading.time
    ratio = limited_ratio(conditions, delay)
    values = np.array([math.log(ratio * conditions.delay)])
    if ratio == HORIZON:
        return Prediction(values, remark="no ignition")
    if ratio > delay / conditions.delay:
        remark = "ignition during compression" if conditions.volume_history else "ignition without any delay"
        return Prediction(values, remark=remark)
    return Prediction(values, _sensitivity(gas, ignition) if with_sensitivity else None)


def _sensitivity(gas: Any, ignition: Ignition) -> Sensitivity | None:
    """Write the change in ln(delay) as a weighted sum of changes in the signal's samples, and solve for those."""
    trace, kept = ignition.trace, evenly_spaced(ignition.trace.times)
    trajectory = Trajectory(trace.times[kept], trace.states[kept])
    of_chemical, of_whole = np.zeros((2, len(kept)))
    with np.errstate(all="ignore"):
        for feature in ignition.reading.features:
            if ignition.is_whole and feature.kind != "steepest":
                of_whole += _sample_weights(trajectory.times, trace.signal[kept], feature)
            else:
                rise = ignition.sign * trace.chemical[kept]
                of_chemical += ignition.sign * _sample_weights(trajectory.times, rise, feature)
    used = np.flatnonzero((of_chemical != 0) | (of_whole != 0))
    if not (len(used) and np.isfinite([of_chemical, of_whole]).all()):
        return None
    edges = np.union1d(adjoint.mesh(trajectory, trajectory.times[used[-1]]), used)
    # The chemical change leaves out each interval's compression, which is proportional to the signal in it.
    later = np.cumsum(of_chemical[edges][::-1])[::-1][1:] * np.diff(np.log(trace.compression[kept][edges]))
    times, weights = adjoint.quadrature(trajectory.times[edges], -later)
    times, weights = np.append(times, trajectory.times[used]), np.append(weights, (of_chemical + of_whole)[used])
    gradients = trace.source.gradients(trajectory.at(times)) * weights[:, None] / ignition.reading.time
    probes = adjoint.Functionals(times, np.zeros(len(times), np.intp), gradients)
    return adjoint.sensitivity(gas, trajectory, trajectory.times[edges], probes, 1)


def _sample_weights(times: Array, rise: Array, feature: Feature) -> Array:
    """Return the derivative of a feature with respect to each sample of the signal, times the feature's weight."""

    def derivative(order: int, time: float = feature.time) -> Array:
        indices, weights = stencils(times, np.array([time]), _STENCIL, order)
        return np.bincount(indices[0], weights[0], len(times)).astype(float)

    def height(time: float) -> Array:
        """At a sample next to an extremum, follow the extremum, whose height a shift in time does not change."""
        offset = (derivative(1, time) @ rise) / (derivative(2, time) @ rise)
        is_extremum = abs(offset) < np.interp(time, times, np.gradient(times))
        return derivative(0, time) - (offset * derivative(1, time) if is_extremum else 0)

    if feature.kind == "height":
        return feature.weight * height(feature.time)
    if feature.kind in ("peak", "steepest"):  # here a derivative is zero, and it stays so as the feature moves
        order = 1 if feature.kind == "peak" else 2
        return np.asarray(-feature.weight * derivative(order) / (derivative(order + 1) @ rise))
    slope = derivative(1) @ rise
    if feature.kind == "tangent":  # moving the point of contact has no effect, since the curvature is zero there
        level = (derivative(0) @ rise) / slope * derivative(1)
    else:
        level = feature.fraction * height(feature.top)
    return np.asarray(feature.weight * (level - derivative(0)) / slope)
