"""An element's response r(θ) to its set phase: the built-in ones, and the user's."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ris_env.arrays import Complex, Real, checked_array
from ris_env.errors import InputError
from ris_env.model.parameters import Parameters
from ris_env.registry import Registry

_PROBES = np.linspace(-math.pi, math.pi, 4096, endpoint=False)
_ROUNDING = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class Element:
    """A kind of element.

    Attributes:
        response: From the scenario and set phases in [−π, π) to r, of the same shape.
        keeps_phase: Whether the angle of r is the set phase, so that no search has to invert it.
    """

    response: Callable[[Parameters, Real], Complex]
    keeps_phase: bool


def _ideal(scenario: Parameters, phase: Real) -> Complex:
    return np.exp(1j * phase)


def _varactor(scenario: Parameters, phase: Real) -> Complex:
    """|r| = (1 − β)·((sin(θ − 0.43π) + 1)/2)^1.6 + β (Abeywickrama, Zhang, Wu and Yuen, 2020)."""
    least, swing = scenario.min_amplitude, (np.sin(phase - 0.43 * math.pi) + 1) / 2
    return ((1 - least) * swing**1.6 + least) * np.exp(1j * phase)


ELEMENTS = Registry(
    "element", {"ideal": Element(_ideal, True), "varactor": Element(_varactor, True)}
)


def register_element(name: str, response: Callable[[Real], ArrayLike] | ArrayLike) -> None:
    """Make `Scenario(element=name)` available. A later call with the same name replaces it.

    Args:
        response: A function from an array of set phases in [−π, π) to the complex responses, of
            magnitude at most 1. Or a measured table, with a row (set phase, amplitude) for each
            measurement, and a third column if the angle of the response is not the set phase.
            Angles are in radians and amplitudes linear. Rows are joined linearly, round the circle.
    """
    ELEMENTS.check_name(name)
    function = response if callable(response) else _interpolator(name, response)
    checked = functools.partial(_checked_response, name, function)
    values = checked(None, _PROBES)
    if not values.any():
        raise InputError(f"the response of the element {name!r} is zero at every phase")
    if callable(response) and not np.iscomplexobj(response(_PROBES.copy())):
        warnings.warn(
            f"the response of the element {name!r} is real, so it shifts no phase; if it is an "
            "amplitude, multiply it by np.exp(1j * phase)",
            stacklevel=2,
        )
    keeps_phase = np.abs(values - np.abs(values) * np.exp(1j * _PROBES)).max() < 1e-12
    ELEMENTS.add(name, Element(checked, bool(keeps_phase)))


def _checked_response(
    name: str, function: Callable[[Real], ArrayLike], scenario: Parameters | None, phase: Real
) -> Complex:
    subject, flat = f"the response of the element {name!r}", phase.ravel()
    try:
        values = np.asarray(function(flat.copy()), complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{subject} must map an array of phases to numbers: {error}") from error
    if values.shape != flat.shape:
        raise InputError(
            f"{subject} must have one value for each phase, but {len(flat)} phases "
            f"gave the shape {list(values.shape)}"
        )
    size = np.abs(values)
    if not np.isfinite(size).all():
        where = flat[~np.isfinite(size)][0]
        raise InputError(f"{subject} is NaN or infinite at the phase {where:.4g}")
    if size.max(initial=0) > 1 + _ROUNDING:
        raise InputError(
            f"{subject} has the magnitude {size.max():.7g} at the phase {flat[size.argmax()]:.4g}, "
            "which is above 1; gain comes from the amplifier (max_gain_db)"
        )
    return values.reshape(phase.shape)


def _interpolator(name: str, table: ArrayLike) -> Callable[[Real], Complex]:
    subject = f"the table of the element {name!r}"
    if isinstance(table, str) or not np.iterable(table):
        raise InputError(
            f"the response of the element {name!r} must be a function or a table of numbers, not "
            f"{type(table).__name__}; np.loadtxt reads a table from a file"
        )
    rows = checked_array(subject, table, "PC", {}, np.float64)
    if len(rows) in (2, 3) and rows.shape[1] > 3:  # The columns, one after the other.
        rows = rows.T
    if len(rows) < 2 or rows.shape[1] not in (2, 3):
        raise InputError(
            f"{subject} needs two or more rows of (set phase, amplitude) or of "
            f"(set phase, amplitude, angle), not the shape {list(rows.shape)}"
        )
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    phase, amplitude, angle = rows[:, 0], rows[:, 1], rows[:, -1 if rows.shape[1] == 3 else 0]
    if np.ptp(phase) > 2 * math.pi + 0.01 or np.ptp(angle) > 8 * math.pi:
        raise InputError(f"{subject} spans more than a turn; give radians (np.deg2rad)")
    if not np.diff(phase).all():
        raise InputError(f"{subject} has the set phase {phase[np.diff(phase).argmin()]:g} twice")
    if amplitude.min() < 0 or amplitude.max() > 1:
        worst = amplitude.min() if amplitude.min() < 0 else amplitude.max()
        fault = "negative; give linear values, not dB" if worst < 0 else "above 1"
        raise InputError(f"{subject} has the amplitude {worst:g}, which is {fault}")
    if (gap := 2 * math.pi - np.ptp(phase)) > 3 * np.diff(phase).max():
        warnings.warn(
            f"{subject} has no row in {gap:.2g} rad of the circle, and is joined across that gap; "
            "if the element cannot reach those angles, give the ones it makes in a third column",
            stacklevel=3,
        )
    # The first row comes again a turn later, in place of any that was measured there.
    order = np.append(np.flatnonzero(phase < phase[0] + 2 * math.pi - 1e-9), 0)
    knots = np.append(phase[order[:-1]], phase[0] + 2 * math.pi)
    return functools.partial(
        _interpolate, knots, amplitude[order], np.unwrap((angle - phase)[order])
    )


def _interpolate(knots: Real, amplitude: Real, phase_error: Real, phase: Real) -> Complex:
    turned = (phase - knots[0]) % (2 * math.pi) + knots[0]
    angle = phase + np.interp(turned, knots, phase_error)
    return np.interp(turned, knots, amplitude) * np.exp(1j * angle)
