"""The small sums of one slot with pilots, each of which would take dozens of NumPy's calls."""

import math

from ris_env.arrays import Complex, Real, Single
from ris_env.kernels.compiler import bare_kernel, inner_kernel
from ris_env.kernels.lanes import scalar
from ris_env.kernels.linalg import clip, log1p, norm2, scaled


@bare_kernel
def true_outcome(
    direct_rows: Complex,
    ris_rows: Complex,
    incident: Complex,
    reflection: Complex,
    precoder: Complex,
    noise_w: float,
    ris_noise_w: float,
    rates: Real,
    powers_w: Real,
) -> None:
    """Write the rates [B, K], and what the BS and an active surface radiate, [2, B].

    Args:
        direct_rows, ris_rows: h_kᴴ [B, K, N] and h_r,kᴴ [B, K, M].
        incident: HF, [B, M, K]. It is overwritten.
    """
    count, users, antennas = direct_rows.shape
    for b in range(count):
        powers_w[0, b] = powers_w[1, b] = 0.0
        for m in range(reflection.shape[1]):
            powers_w[1, b] += ris_noise_w * norm2(reflection[b, m])
            for j in range(users):
                scalar()
                incident[b, m, j] *= reflection[b, m]
                powers_w[1, b] += norm2(incident[b, m, j])
        for k in range(users):
            signal, disturbance = 0.0, noise_w
            for m in range(reflection.shape[1]):
                disturbance += ris_noise_w * norm2(ris_rows[b, k, m]) * norm2(reflection[b, m])
            for n in range(antennas):
                scalar()
                powers_w[0, b] += norm2(precoder[b, n, k])
            for j in range(users):
                field = 0j
                for n in range(antennas):
                    scalar()
                    field += direct_rows[b, k, n] * precoder[b, n, j]
                for m in range(reflection.shape[1]):
                    scalar()
                    field += ris_rows[b, k, m] * incident[b, m, j]
                if j == k:
                    signal = norm2(field)
                else:
                    disturbance += norm2(field)
            rates[b, k] = log1p(signal / disturbance) / math.log(2)


@bare_kernel
def one_slot_update(
    sight: Complex,
    gains: Real,
    noise: Real,
    reflection: Complex,
    pulls: Complex,
    rows: Complex,
    news: Complex,
    spread: Real,
    error: Real,
) -> None:
    """Linear MMSE from one slot. The pilots in `rows` become the mean of e_k.

    Args:
        sight, gains: Each user's mean [K, M], and β of h_r,k and of h_k, [K, 2].
        noise: [2, 2]: for each kind of entry, the BS's own and the surface's per unit of ‖φ‖².
        pulls: From `Prior.pulls`.
        news, spread: Receive (y − E[y]) / Var(y) [B, K, N], and Var(y) [B, K, 2].
    """
    count, users, antennas = rows.shape
    for b in range(count):
        for kind in range(2):
            gain = reflected = 0.0
            for m in range(reflection.shape[1]):
                gain += norm2(reflection[b, m])
                reflected += ((pulls[b, kind, 0, m] + pulls[b, kind, 1, m]) * reflection[b, m]).real
            own_noise = noise[kind, 0] + noise[kind, 1] * gain
            for k in range(users):
                variance, mean = gains[k, 0] * reflected + gains[k, 1], 0j
                spread[b, k, kind] = variance + own_noise
                error[b, k, kind] = variance * own_noise / (variance + own_noise)
                for m in range(0 if kind else reflection.shape[1]):
                    scalar()
                    mean += sight[k, m] * reflection[b, m]
                for n in range(kind, antennas if kind else 1):
                    scalar()
                    news[b, k, n] = scaled(rows[b, k, n] - mean, 1 / (variance + own_noise))
                    rows[b, k, n] -= scaled(news[b, k, n], own_noise)


@bare_kernel
def one_slot_channels(
    sight: Complex,
    gains: Real,
    kept: float,
    pulls: Complex,
    news: Complex,
    direct: Complex,
    cascade: Complex,
) -> None:
    """After `one_slot_update`, the means of a slot whose fading has the correlation `kept`."""
    count, users, antennas, elements = cascade.shape
    for b in range(count):
        for k in range(users):
            for n in range(antennas):
                direct[b, k, n] = scaled(news[b, k, n], gains[k, 1] * kept)
                amount, pull = scaled(news[b, k, n], gains[k, 0]), pulls[b, min(n, 1)]
                for m in range(elements):
                    cascade[b, k, n, m] = amount * (pull[0, m] + scaled(pull[1, m], kept))
            for m in range(elements):
                cascade[b, k, 0, m] += sight[k, m]


@inner_kernel
def _level(power: float) -> float:
    return clip(math.log10(power + 1e-4) / 2, -8.0, 8.0)


@bare_kernel
def write_features(
    units: Real,
    turns: Complex,
    reflection: Complex,
    doubts: Complex,
    log_gains: Real,
    values: Real,
    rates: Real,
    position_spread: Real,
    error: Real,
    elements: Single,
    users: Single,
    overall: Single,
) -> None:
    """The estimator's features, in the order of `envs.pilots.layout`, which describes them.

    Args:
        units: What multiplies ln g, a rate, an error and a doubt.
        turns: exp(jθ) of the design and of its rival, [B, 2, M].
        doubts: From `Estimator.doubts` for two patterns.
    """
    groups, size = elements.shape[2], reflection.shape[1] // elements.shape[2]
    for b in range(len(elements)):
        for index in range(6):
            pattern = reflection[b] if index == 0 else turns[b, 1]
            if index > 1:
                pattern = doubts[b, index % 2, index // 4]
            power = 1e-200
            for value in pattern:
                power += norm2(value) / len(pattern)
            if index > 1:
                overall[b, 3 + index] = _level(math.sqrt(power) * units[3])
            factor = 1 / (math.sqrt(power) * size)
            for group in range(groups):
                total = 0j
                for m in range(group * size, (group + 1) * size):
                    scalar()
                    total += pattern[m]
                total *= turns[b, 0, group * size].conjugate()
                elements[b, index, group] = clip(factor * total.real, -8.0, 8.0)
                elements[b, 6 + index, group] = clip(factor * total.imag, -8.0, 8.0)
        for group in range(groups):
            scalar()
            own = turns[b, 0, group * size]
            elements[b, 12, group], elements[b, 13, group] = own.real, own.imag
            elements[b, 14, group] = log_gains[b] * units[0]
        count = users.shape[2]
        for k in range(count):
            users[b, 0, k] = min(rates[b, k] * units[1], 8.0)
            users[b, 1, k] = clip(position_spread[b, k], 0.0, 1.0)
            for kind in range(2):
                users[b, 2 + kind, k] = _level(error[b, k, kind] * units[2])
        for index in range(2):
            overall[b, index] = clip(values[b, index] * units[1] / count / math.log(2), 0.0, 8.0)
        for index in range(4):
            mean, least, most = 0.0, 8.0, -8.0
            for one in users[b, index]:
                scalar()
                mean, least, most = mean + one / count, min(least, one), max(most, one)
            overall[b, 9 + index], overall[b, 13 + index], overall[b, 17 + index] = (
                mean,
                least,
                most,
            )
