"""A vented blanket as an engineer would solve it in Numba: Newton's method on a banded matrix.

The unknowns are the two radiosities of each gap and the shields' temperatures, 3N + 2 in all, in
the order they are met from the cold wall: F₀, B₀, T₁, F₁, B₁, T₂, … F goes outward and B inward.
"""

import math

import numba
import numpy as np

SIGMA, COLD, WARM = 5.670374419e-8, 77.0, 300.0
LAYERS_PER_CM, OUTGASSING = 15, 1e-5
NETTING, PITCH = 8.95e-8 * LAYERS_PER_CM**2.56, 0.01 / LAYERS_PER_CM
# (γ + 1)/(γ − 1)/(2·300 K) times the outgassing: the effusion speed cancels.
VENTED = 6 * OUTGASSING / 600
BAND = 3  # on each side of the diagonal
SHARES = 64  # of the designs, interleaved so that every core has as many layers
compiled = numba.njit(fastmath=True, error_model="numpy")
parallel = numba.njit(parallel=True, fastmath=True, error_model="numpy")


@compiled
def nitrogen(t):
    """The conductivity and its derivative."""
    x = t / 300
    sutherland = 0.02044 * math.sqrt(x) / (x + 0.3502)
    return x * (sutherland + 0.0106), (sutherland * (1.5 - x / (x + 0.3502)) + 0.0106) / 300


@compiled
def conduct(left, right, gap, n, hole):
    """The flux outward, and its derivatives by the two temperatures and by the perforation."""
    if gap == n:
        return 0.0, 0.0, 0.0, 0.0
    drop, mean, free = left - right, (left + right) / 2, VENTED * (n * n - gap * gap) / hole
    point = 0.5 / math.sqrt(3)
    (ka, da), (kb, db) = nitrogen(mean - point * drop), nitrogen(mean + point * drop)
    k = (ka + kb) / 2
    share = free / (k + free * PITCH)
    gas, rise = share * k, share * share * PITCH * drop / 2
    return (
        (NETTING * mean + gas) * drop,
        NETTING * left + gas + rise * (da * (0.5 - point) + db * (0.5 + point)),
        rise * (da * (0.5 + point) + db * (0.5 - point)) - NETTING * right - gas,
        -gas * (1 - share * PITCH) * drop / hole,
    )


@compiled
def assemble(x, n, film, exponent, eps1, eps2, hole, band, rhs):
    """Minus the residuals in `rhs[0]`, and minus their derivatives by the inputs in any other
    rows. `band[i, BAND + j − i]` is the Jacobian's entry i, j."""
    last, slopes = 3 * n + 1, len(rhs) > 1
    band[: last + 1], rhs[:, : last + 1] = 0.0, 0.0
    rhs[0, 0] = eps1 * SIGMA * COLD**4 + (1 - eps1) * x[1] - x[0]
    rhs[0, last] = eps2 * SIGMA * WARM**4 + (1 - eps2) * x[last - 1] - x[last]
    band[0, 3], band[0, 4], band[last, 2], band[last, 3] = 1.0, eps1 - 1, eps2 - 1, 1.0
    if slopes:
        rhs[1, 0], rhs[2, last] = SIGMA * COLD**4 - x[1], SIGMA * WARM**4 - x[last - 1]
    inner = conduct(COLD, x[2], 0, n, hole)
    for shield in range(1, n + 1):
        i = 3 * shield - 1
        f_in, b_in, t, f, b = x[i - 2], x[i - 1], x[i], x[i + 1], x[i + 2]
        outer = conduct(t, x[i + 3] if shield < n else WARM, shield, n, hole)
        eps, black = film * (t / 300) ** exponent, SIGMA * t**4
        absorbs = (1 - hole) * eps
        reflects, rises, emits = 1 - hole - absorbs, absorbs * exponent / t, 4 * absorbs * black / t
        rhs[0, i - 1] = absorbs * black + reflects * f_in + hole * b - b_in
        rhs[0, i] = absorbs * (f_in + b - 2 * black) + inner[0] - outer[0]
        rhs[0, i + 1] = absorbs * black + reflects * b + hole * f_in - f
        band[i - 1, 2], band[i - 1, 3], band[i - 1, 6] = -reflects, 1.0, -hole
        band[i - 1, 4] = rises * (f_in - black) - emits
        band[i, 1] = band[i, 5] = -absorbs
        band[i, 3] = rises * (2 * black - f_in - b) + 2 * emits + outer[1] - inner[2]
        band[i, 0], band[i, 6] = -inner[1] if shield > 1 else 0.0, outer[2]
        band[i + 1, 0], band[i + 1, 3], band[i + 1, 4] = -hole, 1.0, -reflects
        band[i + 1, 2] = rises * (b - black) - emits
        if slopes:
            rhs[3, i - 1] = eps * (f_in - black) + b - f_in
            rhs[3, i] = eps * (2 * black - f_in - b) + inner[3] - outer[3]
            rhs[3, i + 1] = eps * (b - black) + f_in - b
            rhs[4, i - 1], rhs[4, i + 1] = absorbs * (black - f_in), absorbs * (black - b)
            rhs[4, i] = absorbs * (f_in + b - 2 * black)
        inner = outer


@compiled
def factorise(band, size):
    for j in range(size):
        band[j, BAND] = 1 / band[j, BAND]
        for i in range(1, min(BAND + 1, size - j)):
            band[j + i, BAND - i] *= band[j, BAND]
            for k in range(1, BAND + 1):
                band[j + i, BAND - i + k] -= band[j + i, BAND - i] * band[j, BAND + k]


@compiled
def substitute(band, size, x):
    for j in range(size):
        for i in range(1, min(BAND + 1, size - j)):
            x[j + i] -= band[j + i, BAND - i] * x[j]
    for j in range(size - 1, -1, -1):
        for k in range(1, min(BAND + 1, size - j)):
            x[j] -= band[j, BAND + k] * x[j + k]
        x[j] *= band[j, BAND]


@compiled
def solve(x, n, film, exponent, eps1, eps2, hole, band, rhs):
    """The heat load. It leaves the solution in `x`, and the last Jacobian's factors in `band`."""
    size = 3 * n + 2
    for k in range(n + 1):
        t = (COLD**2.5 + (WARM**2.5 - COLD**2.5) * k / (n + 0.5)) ** 0.4
        x[3 * k] = x[3 * k + 1] = SIGMA * t**4
        if k:
            x[3 * k - 1] = t
    for _ in range(100):
        assemble(x, n, film, exponent, eps1, eps2, hole, band, rhs[:1])
        factorise(band, size)
        substitute(band, size, rhs[0])
        step = 0.0
        for i in range(2, size, 3):
            step = max(step, abs(rhs[0, i] / x[i]))
            rhs[0, i] = min(max(rhs[0, i], -0.4 * x[i]), 0.4 * x[i])
        for i in range(size):
            x[i] += rhs[0, i]
        if step < 1e-6:
            break
    return x[1] - x[0] - conduct(COLD, x[2], 0, n, hole)[0]


@parallel
def heat_loads(film, exponent, counts, eps1, eps2, hole, gradients):
    """For each design the heat load, and perhaps its derivatives by eps1, eps2, the perforation and
    a factor on the film's emissivity."""
    result, most = np.empty((5 if gradients else 1, counts.size)), 3 * counts.max() + 2
    for start in numba.prange(SHARES):
        x, rhs = np.empty(most), np.empty((5, most))
        band, spare = np.empty((most, 2 * BAND + 1)), np.empty((most, 2 * BAND + 1))
        for d in range(start, counts.size, SHARES):
            n = counts[d]
            result[0, d] = solve(x, n, film[d], exponent[d], eps1[d], eps2[d], hole[d], band, rhs)
            if gradients:
                into = conduct(COLD, x[2], 0, n, hole[d])
                assemble(x, n, film[d], exponent[d], eps1[d], eps2[d], hole[d], spare, rhs)
                for k in range(1, 5):
                    substitute(band, 3 * n + 2, rhs[k])
                    result[k, d] = rhs[k, 1] - rhs[k, 0] - into[2] * rhs[k, 2]
                result[3, d] -= into[3]
    return result


@parallel
def least_loads(film, exponent, counts, eps1, eps2, least, most):
    """For each blanket the least heat load, by 18 golden sections of log(perforation)."""
    result, room, golden = np.empty(counts.size), 3 * counts.max() + 2, (math.sqrt(5) - 1) / 2
    for start in numba.prange(SHARES):
        x, rhs, band = np.empty(room), np.empty((1, room)), np.empty((room, 2 * BAND + 1))
        for d in range(start, counts.size, SHARES):
            low, high = math.log(least), math.log(most)
            best, load = low + golden * (high - low), np.inf
            for section in range(19):
                trial = low + high - best if section else best
                hole = math.exp(trial)
                found = solve(x, counts[d], film[d], exponent[d], eps1, eps2[d], hole, band, rhs)
                if found < load:
                    best, load, trial = trial, found, best
                if section:
                    low, high = (trial, high) if trial < best else (low, trial)
            result[d] = load
    return result
