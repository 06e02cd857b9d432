"""Tails and quantiles of Q = Σ_j |√c_j + √λ_j z_j|², for independent z_j ~ CN(0, 1).

`spread` holds the λ_j and `offset` the c_j. With y = x − Σc_j, and the cumulant function
K(s) = Σ_j [c_j λ_j s² / (1 − λ_j s) − log(1 − λ_j s)] of Q − Σc_j,

    (1/2πi) ∫ exp(K(s) − s·y) / s ds

upwards across the real axis at s₀ is Pr(Q > x) for 0 < s₀ < 1/max λ_j, and −Pr(Q ≤ x) for s₀ < 0.
The path is a hyperbola through the integrand's saddle point. It leans 22.5° to the right: enough
to turn the slow decay of a few terms into an exponential one, and within the 45° in which the
Gaussian decay of many terms survives. The trapezoidal rule then converges geometrically.
"""

import cmath
import math

import numpy as np

from ris_env.arrays import Complex, Real
from ris_env.kernels.compiler import bare_kernel, kernel

_LEAN = math.pi / 8
_STEP = 0.11
_BEND = 2.2  # In widths of the saddle. No singularity is nearer than one width.
_BLOCK = 8
_MAX_NODES = 16 * _BLOCK
_ANGLES = _STEP * np.arange(_MAX_NODES)
_PATH = _BEND * (np.sin(_LEAN + 1j * _ANGLES) - math.sin(_LEAN))
_WEIGHTS = _BEND * _STEP / math.pi * np.cos(_LEAN + 1j * _ANGLES) * np.where(_ANGLES, 1, 0.5)

_NEGLIGIBLE_NODE = 1e-11
_LOG_NEGLIGIBLE_TAIL = -70.0
_FACTORS_PER_LOG = 256  # So many factors 1 / (1 − λ_j s) cannot overflow.
_MAX_NEWTON_STEPS = 200


@bare_kernel
def _cumulants(spread: Real, offset: Real, point: float) -> tuple[float, float, float]:
    """K, K′ and K″ at a real point."""
    value = slope = curvature = 0.0
    for first in range(0, len(spread), _BLOCK * 2):
        product = 1.0
        for j in range(first, min(first + _BLOCK * 2, len(spread))):
            inverse = 1 / (1 - spread[j] * point)
            tilted = spread[j] * inverse
            product *= inverse
            value += offset[j] * tilted * point * point
            slope += tilted * (1 + offset[j] * point * (1 + inverse))
            curvature += tilted * (tilted + 2 * offset[j] * inverse * inverse)
        value += math.log(product)
    return value, slope, curvature


@bare_kernel
def _moments(spread: Real, offset: Real) -> tuple[float, float, float, float]:
    """Σc_j, Σλ_j, the standard deviation of Q, and max λ_j."""
    fixed = scattered = variance = largest = 0.0
    for j in range(len(spread)):
        fixed += offset[j]
        scattered += spread[j]
        variance += spread[j] * (spread[j] + 2 * offset[j])
        largest = max(largest, spread[j])
    return fixed, scattered, math.sqrt(variance), largest


@bare_kernel
def _search_start(score: float, deviation: float, largest: float) -> tuple[float, float, float]:
    """The saddle point of a Gaussian at that standard score, and a bracket of the true one."""
    point = (abs(score) + math.hypot(score, 2)) / (2 * deviation)
    if score < 0:
        return -point, -math.inf, 0.0
    return point / (1 + point * largest), 0.0, 1 / largest


@bare_kernel
def _bracketed(point: float, step: float, low: float, high: float) -> tuple[float, float, float]:
    """Take a Newton step, or bisect if it leaves the bracket. Returns the new bracket too."""
    low, high = (point, high) if step > 0 else (low, point)
    return point + step if low < point + step < high else (low + high) / 2, low, high


@bare_kernel
def _fill_nodes(
    spread: Real,
    offset: Real,
    point: float,
    width: float,
    excess: float,
    nodes: Complex,
    work: Real,
) -> int:
    """Write the rule's terms, relative to the integrand at `point`, and return their count.

    Args:
        excess: y.
        work: [6, _BLOCK]. Real and imaginary parts lie apart, so that a block vectorises.
    """
    drift = -excess
    for j in range(len(spread)):
        inverse = 1 / (1 - spread[j] * point)
        drift += offset[j] * spread[j] * point * inverse * (1 + inverse)
    for first in range(0, _MAX_NODES, _BLOCK):
        for i in range(_BLOCK):
            move = width * _PATH[first + i]
            work[0, i], work[1, i] = move.real, move.imag
            work[2, i], work[3, i] = 1.0, 0.0
            work[4, i], work[5, i] = drift * move.real, drift * move.imag
        for j in range(len(spread)):
            inverse = 1 / (1 - spread[j] * point)
            tilted = spread[j] * inverse
            weight = offset[j] * tilted * inverse * inverse
            for i in range(_BLOCK):
                move = complex(work[0, i], work[1, i])
                real, imag = 1 - tilted * move.real, tilted * move.imag
                norm = 1 / (real * real + imag * imag)
                factor = complex(real * norm, imag * norm)
                product = complex(work[2, i], work[3, i]) * factor
                term = move * move * factor
                work[2, i], work[3, i] = product.real, product.imag
                work[4, i] += weight * term.real
                work[5, i] += weight * term.imag
            if (j + 1) % _FACTORS_PER_LOG == 0:
                for i in range(_BLOCK):
                    work[4, i] += math.log(math.hypot(work[2, i], work[3, i]))
                    work[5, i] += math.atan2(work[3, i], work[2, i])
                    work[2, i], work[3, i] = 1.0, 0.0
        for i in range(_BLOCK):
            value = complex(work[2, i], work[3, i]) * cmath.exp(complex(work[4, i], work[5, i]))
            node = _WEIGHTS[first + i] * value / (1 + width / point * _PATH[first + i])
            nodes[first + i] = node
            if abs(node.real) + abs(node.imag) < _NEGLIGIBLE_NODE:
                return first + i + 1
    return _MAX_NODES


@bare_kernel
def _tail(spread: Real, offset: Real, level: float, nodes: Complex, work: Real) -> float:
    fixed, scattered, deviation, largest = _moments(spread, offset)
    if deviation == 0:
        return 1.0 if fixed + scattered > level else 0.0
    if level <= 1e-12 * (fixed + scattered):  # Subtracting Σc_j would leave no digit of it.
        return 1.0
    excess = level - fixed
    score = (excess - scattered) / deviation
    if score > -2 * _LOG_NEGLIGIBLE_TAIL:
        return 0.0
    point, low, high = _search_start(score, deviation, largest)
    tail = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        value, slope, curvature = _cumulants(spread, offset, point)
        log_bound = value - point * excess  # Chernoff's bound on the tail.
        if not log_bound > _LOG_NEGLIGIBLE_TAIL:
            break
        width = 1 / math.sqrt(curvature + 1 / point**2)
        miss = (excess + 1 / point - slope) * width
        if abs(miss) < 0.05:
            for i in range(_fill_nodes(spread, offset, point, width, excess, nodes, work)):
                tail += nodes[i].real
            tail *= math.exp(log_bound) * width / abs(point)
            break
        point, low, high = _bracketed(point, miss * width, low, high)
    return 1 - tail if score < 0 else tail


@bare_kernel
def _quantile(spread: Real, offset: Real, tail: float, nodes: Complex, work: Real) -> float:
    fixed, scattered, deviation, largest = _moments(spread, offset)
    if deviation == 0:
        return fixed + scattered
    side = 1.0 if tail <= 0.5 else -1.0
    log_wanted = math.log(min(tail, 1 - tail))
    score = side * math.sqrt(max(-2 * log_wanted - 3, 0.01))
    point, low, high = _search_start(score, deviation, largest)
    # Every point is the saddle of one level. Find one whose Laplace approximation is about right.
    for _ in range(_MAX_NEWTON_STEPS):
        value, slope, curvature = _cumulants(spread, offset, point)
        width = 1 / math.sqrt(curvature + 1 / point**2)
        excess = slope - 1 / point
        log_ratio = value - point * excess + math.log(width / abs(point)) - log_wanted
        miss = log_ratio - math.log(2 * math.pi) / 2
        if abs(miss) < 0.03:
            break
        point, low, high = _bracketed(point, miss * width**2 / point, low, high)
    # A nearby level only reweights the nodes, so Halley's method needs no second pass over j.
    count = _fill_nodes(spread, offset, point, width, excess, nodes, work)
    for _ in range(_MAX_NEWTON_STEPS):
        total = first = second = 0.0
        for i in range(count):
            total += nodes[i].real
            first += (nodes[i] * _PATH[i]).real
            second += (nodes[i] * _PATH[i] * _PATH[i]).real
        miss = log_ratio + math.log(total)
        rate = point / width + first / total
        step = miss / (rate - miss * (second / total - (first / total) ** 2) / (2 * rate))
        excess += step / width
        if not abs(miss) > 1e-3:  # The error is cubed by the step just taken.
            break
        log_ratio -= step * point / width
        for i in range(count):
            nodes[i] *= cmath.exp(-step * _PATH[i])
    return fixed + excess


@kernel
def tails(spread: Real, offset: Real, levels: Real) -> Real:
    """Pr(Q > level), [B, K], for `spread` and `offset` [B, K, M] and `levels` [B, K]."""
    result = np.empty(levels.shape)
    nodes, work = np.empty(_MAX_NODES, np.complex128), np.empty((6, _BLOCK))
    for b, k in np.ndindex(spread.shape[0], spread.shape[1]):
        result[b, k] = _tail(spread[b, k], offset[b, k], float(levels[b, k]), nodes, work)
    return result


@kernel
def quantiles(spread: Real, offset: Real, probabilities: Real) -> Real:
    """The levels that Q exceeds with `probabilities` [K], [B, K]; Q itself if it is constant."""
    result = np.empty(spread.shape[:2])
    nodes, work = np.empty(_MAX_NODES, np.complex128), np.empty((6, _BLOCK))
    for b, k in np.ndindex(spread.shape[0], spread.shape[1]):
        result[b, k] = _quantile(spread[b, k], offset[b, k], float(probabilities[k]), nodes, work)
    return result
