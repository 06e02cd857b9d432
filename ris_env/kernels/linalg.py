"""Linear algebra on matrices so small that a call to BLAS would cost more than the work.

A "split" array holds real parts at [0] and imaginary parts at [1], with the elements of the
surface on the last axis, which lets the compiler use vector instructions.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_env.arrays import Complex, Real, Single
from ris_env.kernels.compiler import bare_kernel, inner_kernel


@bare_kernel
def all_finite(values: Single) -> bool:
    """Whether a matrix has no NaN and no infinity."""
    finite = True
    for row in values:
        for i in range(len(row)):
            finite &= abs(row[i]) < math.inf
    return finite


@inner_kernel
def norm2(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


@inner_kernel
def scaled(value: complex, factor: float) -> complex:
    """value · factor, without promoting the factor to a complex number."""
    return complex(value.real * factor, value.imag * factor)


@inner_kernel
def clip(value: float, low: float, high: float) -> float:
    """The nearest point of [low, high]."""
    return min(max(value, low), high)


@inner_kernel
def total(values: Real) -> float:
    """The sum of a vector."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@inner_kernel
def dot(left: Real, right: Real) -> float:
    """The inner product of two vectors."""
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@inner_kernel
def assign(target: Real, source: Real) -> None:
    """Copy a vector."""
    for i in range(len(target)):
        target[i] = source[i]


@inner_kernel
def invert(matrix: NDArray[Any]) -> bool:
    """Invert a real or complex Hermitian matrix in place. False if it is not positive definite."""
    size = len(matrix)
    for pivot in range(size):
        if not matrix[pivot, pivot].real > 0:
            return False
        inverse = 1 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1
        for j in range(size):
            matrix[pivot, j] *= inverse
        for i in range(size):
            if i != pivot:
                factor = matrix[i, pivot]
                matrix[i, pivot] = 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[pivot, j]
    return True


@inner_kernel
def correlate(left: Real, right: Real, out: Complex) -> None:
    """out[i, j] += Σ_m left[i, m] · right[j, m], for split `left` and `right`."""
    rows = left.shape[1]
    for i in range(0, rows, 2):
        # Two rows at a time share each load of `right`.
        other = min(i + 1, rows - 1)
        for j in range(right.shape[1]):
            real = imag = other_real = other_imag = 0.0
            for m in range(left.shape[2]):
                x, y = right[0, j, m], right[1, j, m]
                real += left[0, i, m] * x - left[1, i, m] * y
                imag += left[0, i, m] * y + left[1, i, m] * x
                other_real += left[0, other, m] * x - left[1, other, m] * y
                other_imag += left[0, other, m] * y + left[1, other, m] * x
            out[i, j] += complex(real, imag)
            if other != i:
                out[other, j] += complex(other_real, other_imag)


@inner_kernel
def combine(weights: Complex, rows: Real, out: Real) -> None:
    """out[m] = Σ_i weights[i] · rows[i, m], for split `rows` and `out`."""
    count, length = rows.shape[1], rows.shape[2]
    for m in range(length):
        out[0, m] = out[1, m] = 0.0
    for i in range(0, count - 3, 4):
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for m in range(length):
            value = (
                a * complex(rows[0, i, m], rows[1, i, m])
                + b * complex(rows[0, i + 1, m], rows[1, i + 1, m])
                + c * complex(rows[0, i + 2, m], rows[1, i + 2, m])
                + d * complex(rows[0, i + 3, m], rows[1, i + 3, m])
            )
            out[0, m] += value.real
            out[1, m] += value.imag
    for i in range(count - count % 4, count):
        a = weights[i]
        for m in range(length):
            value = a * complex(rows[0, i, m], rows[1, i, m])
            out[0, m] += value.real
            out[1, m] += value.imag


_SERIES = tuple(1 / math.factorial(order) for order in range(16))


@inner_kernel
def polar(log_amplitude: Real, phase: Real, out: Real) -> None:
    """out = exp(log_amplitude + j·phase), split, to 1e-13 for log_amplitude up to 12.

    A short series for the 16th root, then four squarings: unlike libm, this vectorises.
    """
    for m in range(len(phase)):
        turns = phase[m] / (2 * math.pi)
        angle = (turns - np.floor(turns + 0.5)) * (2 * math.pi)
        root = complex(log_amplitude[m] / 16, angle / 16)
        value = complex(_SERIES[15])
        for order in range(14, -1, -1):
            value = value * root + _SERIES[order]
        for _ in range(4):
            value = value * value
        out[0, m], out[1, m] = value.real, value.imag
