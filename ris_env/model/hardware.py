"""What the surface makes of its settings: φ_m = g_m · r(θ_m)."""

from collections.abc import Callable

import numpy as np

from ris_env.arrays import Complex, Real
from ris_env.model.parameters import Parameters
from ris_env.registry import Registry

Response = Callable[[Parameters, Real], Complex]


def _ideal(scenario: Parameters, phase: Real) -> Complex:
    return np.exp(1j * phase)


ELEMENTS: Registry[Response] = Registry("element", {"ideal": _ideal})
