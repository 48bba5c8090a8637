"""The compiled inner loop of polyphase FIR filtering, on many channels at once."""

import numpy as np

from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE, Flags
from quietbore.util.jit import kernel


@kernel(nogil=True, fastmath={"contract"})
def filter_rows(
    rows: Samples,
    flags: Flags,
    weights: Samples,
    position: int,
    stride: int,
    subdivisions: int,
    count: int,
) -> tuple[Samples, Flags]:
    """Filter `rows`, of shape (time, channel), with `weights`, of shape (phase, tap).

    Window n starts at row (`position` + n * `stride`) / `subdivisions`, whose fraction picks the
    phase. Returns `count` weighted sums, (count, channel), and the OR of the `flags` in each
    window.
    """
    phases, taps = weights.shape
    samples = np.zeros((count, rows.shape[1]))
    merged_flags = np.zeros(count, FLAG_DTYPE)
    for n in range(count):
        start, part = divmod(position + n * stride, subdivisions)
        total, chosen = samples[n], weights[part * phases // subdivisions]
        done = taps - taps % 4
        for tap in range(0, done, 4):  # four rows at a time spare most loads and stores
            at = start + tap
            a, b, c, d = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
            wa, wb, wc, wd = chosen[tap], chosen[tap + 1], chosen[tap + 2], chosen[tap + 3]
            for column in range(len(total)):
                total[column] += wa * a[column] + wb * b[column] + wc * c[column] + wd * d[column]
        for flag in flags[start : start + taps]:
            merged_flags[n] |= flag
        for tap in range(done, taps):
            row, weight = rows[start + tap], chosen[tap]
            for column in range(len(row)):
                total[column] += weight * row[column]
    return samples, merged_flags
