"""The best precoder for a given reflection, by uplink-downlink duality, and its gradient.

Both tasks price a precoder by Tr(Fᴴ C F), with C = αI + μD_F. Let X be the effective channel E
with row k scaled by √(q_k / n_k), for dual powers q and noise powers n. Then

    S = (I + X C⁻¹ Xᴴ)⁻¹      user k's SINR is 1/S_kk − 1,
    W = C⁻¹ Xᴴ S              holds the beams, and
    L p = q                   gives their powers, with L = Diag(S) − |S|².

The precoder W √p reaches those SINRs at the price Σq. Each function fills part of a `Workspace`
for channel `b`, and they are called in the order in which they stand here.
"""

import math

from ris_env.arrays import Complex, Real
from ris_env.kernels.compiler import inner_kernel
from ris_env.kernels.linalg import combine, correlate, dot, invert, norm2, polar, scaled
from ris_env.kernels.problem import Problem, Workspace

# Keeps S invertible in double precision when rows are dependent, at SINRs of 130 dB and more.
_RIDGE = 1e-14


@inner_kernel
def reflect(problem: Problem, b: int, log_amplitude: Real, phase: Real, work: Workspace) -> None:
    """Fill φ, its gains, the effective channel and the mean noise."""
    phi, factor, rows = work.reflection, problem.user_factor[b], work.user_rows
    polar(log_amplitude, phase, phi)
    for m in range(len(phase)):
        work.gain[m] = phi[0, m] ** 2 + phi[1, m] ** 2
    for k in range(len(work.noise)):
        for m in range(len(phase)):
            value = complex(factor[0, k, m], factor[1, k, m]) * complex(phi[0, m], phi[1, m])
            rows[0, k, m], rows[1, k, m] = value.real, value.imag
        for n in range(work.rows.shape[1]):
            work.rows[k, n] = problem.direct[b, k, n]
        work.noise[k] = 1 + dot(problem.noise_per_gain[b, k], work.gain)
    correlate(rows, problem.antenna_factor[b], work.rows)


@inner_kernel
def _fill_load_matrix(problem: Problem, b: int, work: Workspace) -> None:
    """Put D_F in `cost_matrix`."""
    mean, matrix, weighted = problem.incident_mean[b], work.cost_matrix, work.antenna_rows
    antennas, shared = len(matrix), mean.shape[2] == 1
    scattered, gain = dot(problem.incident_variance[b], work.gain), 0.0
    for m in range(len(work.gain)):
        gain += work.gain[m]
    for i in range(antennas):
        for j in range(antennas):
            if len(problem.bs_correlation):
                matrix[i, j] = scaled(problem.bs_correlation[i, j], scattered)
            else:
                matrix[i, j] = scattered if i == j else 0.0
            if shared:
                left = complex(mean[0, i, 0], -mean[1, i, 0])
                matrix[i, j] += scaled(left * complex(mean[0, j, 0], mean[1, j, 0]), gain)
    if not shared:
        for i in range(antennas):
            for m in range(len(work.gain)):
                weighted[0, i, m] = work.gain[m] * mean[0, i, m]
                weighted[1, i, m] = -work.gain[m] * mean[1, i, m]
        correlate(weighted, mean, matrix)


@inner_kernel
def whiten(problem: Problem, b: int, bs_price: float, ris_price: float, work: Workspace) -> None:
    """Fill C⁻¹Eᴴ and EC⁻¹Eᴴ, for C = bs_price·I + ris_price·D_F."""
    users, antennas = work.rows.shape
    if ris_price > 0:
        _fill_load_matrix(problem, b, work)
        matrix = work.cost_matrix
        for i in range(antennas):
            for j in range(antennas):
                matrix[i, j] = scaled(matrix[i, j], ris_price)
            matrix[i, i] += bs_price + _RIDGE * antennas * matrix[i, i].real
        invert(matrix)
        for k in range(users):
            for i in range(antennas):
                value = 0j
                for j in range(antennas):
                    value += matrix[i, j] * work.rows[k, j].conjugate()
                work.whitened[k, i] = value
    else:
        for k in range(users):
            for i in range(antennas):
                work.whitened[k, i] = scaled(work.rows[k, i].conjugate(), 1 / bs_price)
    for k in range(users):
        for j in range(k + 1):
            value = 0j
            for i in range(antennas):
                value += work.rows[k, i] * work.whitened[j, i]
            work.gram[k, j], work.gram[j, k] = value, value.conjugate()


@inner_kernel
def uplink(work: Workspace) -> None:
    """Fill S and 1 − S_kk from the dual powers and the noise."""
    users, scale, error = len(work.noise), work.row_scale, work.error
    for k in range(users):
        scale[k] = math.sqrt(work.dual_power[k] / work.noise[k])
    for k in range(users):
        for j in range(users):
            error[k, j] = scaled(work.gram[k, j], scale[k] * scale[j])
        error[k, k] = 1 + error[k, k].real * (1 + _RIDGE * users)
    invert(error)
    for k in range(users):
        success = 1 - error[k, k].real
        if success < 1e-3:  # The difference has lost its digits; this form has not.
            success = 0.0
            for j in range(users):
                success += (work.gram[k, j] * error[j, k]).real * scale[k] * scale[j]
        work.success[k] = max(success, 0.0)


@inner_kernel
def form_beams(work: Workspace) -> None:
    """Fill W."""
    users, antennas = work.beams.shape
    for j in range(users):
        for n in range(antennas):
            work.beams[j, n] = 0
        for k in range(users):
            weight = scaled(work.error[k, j], work.row_scale[k])
            for n in range(antennas):
                work.beams[j, n] += weight * work.whitened[k, n]


@inner_kernel
def downlink(work: Workspace) -> None:
    """Fill p. A user whom no signal can reach gets none."""
    users, coupling = len(work.noise), work.coupling
    for k in range(users):
        for j in range(users):
            coupling[k, j] = -norm2(work.error[k, j])
        served = work.success[k] > 1e-200
        coupling[k, k] = work.error[k, k].real * work.success[k] * (1 + 1e-13) if served else 1.0
        work.per_user[k] = work.dual_power[k] if served else 0.0
    solved = invert(coupling)
    for k in range(users):
        # Where rounding has broken L, the dual powers are the next best guess.
        guess = work.dual_power[k] / max(work.error[k, k].real * work.success[k], 1e-200)
        work.beam_power[k] = max(dot(coupling[k], work.per_user), 0.0) if solved else guess


@inner_kernel
def illuminate(problem: Problem, b: int, powers: Real, work: Workspace) -> float:
    """Fill `incident` for the precoder W√powers, without the element's noise; return ‖F‖²."""
    users, antennas = work.beams.shape
    mean, field, incident = problem.incident_mean[b], work.per_element, work.incident
    bs_load = scattered = shared = 0.0
    for m in range(len(incident)):
        incident[m] = 0.0
    for k in range(users):
        beam, length = work.beams[k], 0.0
        for n in range(antennas):
            length += norm2(beam[n])
        bs_load += powers[k] * length
        if len(problem.bs_correlation):
            length = 0.0
            for i in range(antennas):
                for j in range(antennas):
                    length += (beam[i].conjugate() * problem.bs_correlation[i, j] * beam[j]).real
        scattered += powers[k] * length
        if mean.shape[2] == 1:
            value = 0j
            for n in range(antennas):
                value += complex(mean[0, n, 0], mean[1, n, 0]) * beam[n]
            shared += powers[k] * norm2(value)
        else:
            combine(beam, mean, field)
            power = powers[k]
            for m in range(len(incident)):
                incident[m] += power * (field[0, m] ** 2 + field[1, m] ** 2)
    for m in range(len(incident)):
        incident[m] += shared + scattered * problem.incident_variance[b, m]
    return bs_load


@inner_kernel
def differentiate(problem: Problem, b: int, noise_slope: Real, work: Workspace) -> None:
    """Fill the slopes of J = −Σ Ω_k S_kk, with Ω in `prices` and C held fixed.

    Ω_k = w_k / S_kk makes them the slopes of the sum rate in nats, and Ω = p those of minus the
    least price that meets SINR targets (the envelope theorem). ∂J/∂phase is −Im(pull).
    """
    users, antennas = work.beams.shape
    error, pull, field, phi = work.error, work.pull, work.per_element, work.reflection
    factor, mixed, elements = problem.user_factor[b], work.per_antenna, len(work.gain)
    for m in range(elements):
        pull[0, m] = pull[1, m] = work.gain_slope[m] = 0.0
    for k in range(users):
        slope = work.prices[k] * error[k, k].real * work.success[k]
        for n in range(antennas):
            mixed[n] = 0
        for j in range(users):
            if j != k:
                slope -= work.prices[j] * norm2(error[k, j])
            weight = scaled(error[j, k], 2 * work.prices[j] * work.row_scale[k])
            for n in range(antennas):
                mixed[n] += weight * work.beams[j, n]
        work.power_slope[k] = slope
        combine(mixed, problem.antenna_factor[b], field)
        for m in range(elements):
            value = complex(factor[0, k, m], factor[1, k, m]) * complex(field[0, m], field[1, m])
            pull[0, m] += value.real
            pull[1, m] += value.imag
        penalty = 2 * slope / work.noise[k]
        for m in range(elements):
            work.gain_slope[m] += penalty * noise_slope[k, m]
    for m in range(elements):
        value = complex(pull[0, m], pull[1, m]) * complex(phi[0, m], phi[1, m])
        pull[0, m], pull[1, m] = value.real, value.imag
    for m in range(elements):
        work.gain_slope[m] = pull[0, m] - work.gain[m] * work.gain_slope[m]


@inner_kernel
def charge_gains(signal_price: float, noise_price: float, work: Workspace) -> None:
    """Add to `gain_slope` what each element pays for radiating `incident`, and its own noise."""
    for m in range(len(work.gain)):
        work.gain_slope[m] -= 2 * work.gain[m] * (signal_price * work.incident[m] + noise_price)


@inner_kernel
def write_precoder(scale: float, work: Workspace, precoder: Complex, rates: Real) -> None:
    """Write Fᵀ = (W √(scale·p))ᵀ, and its rates."""
    users, antennas = work.beams.shape
    for k in range(users):
        amplitude = math.sqrt(scale * work.beam_power[k])
        for n in range(antennas):
            precoder[k, n] = scaled(work.beams[k, n], amplitude)
    write_rates(work, precoder, rates)


@inner_kernel
def write_rates(work: Workspace, precoder: Complex, rates: Real) -> None:
    """Write the rates of any Fᵀ in bit/s/Hz. Needs only the effective channel and the noise."""
    users, antennas = precoder.shape
    for k in range(users):
        signal, disturbance = 0.0, work.noise[k]
        for j in range(users):
            value = 0j
            for n in range(antennas):
                value += work.rows[k, n] * precoder[j, n]
            if j == k:
                signal = norm2(value)
            else:
                disturbance += norm2(value)
        rates[k] = math.log1p(signal / disturbance) / math.log(2)
