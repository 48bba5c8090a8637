"""The canceller's per-sample arithmetic. Each function mirrors one gateware component."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.protocol import FULL_SCALE, Flag, Register
from quietbore.protocol import arithmetic as fixed
from quietbore.protocol.registers import MAX_AVERAGES, MAX_DURATION
from quietbore.util.jit import kernel

Record = Any  # one element of a structured array, which numba passes by reference


def _integers(*names: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in names])


SETTINGS = _integers(*(each.name.lower() for each in Register if each.writable), "template_words")
TRIGGER = np.dtype(
    [*_integers("holdoff", "countdown", "seen", "stepped").descr, ("recent", "i8", fixed.STEP_SPAN)]
)
SWEEP = _integers(
    *("running", "coasting", "was_off_period", "position", "address", "phase", "period", "count"),
    *(
        "filled",
        "score",
        "steepest",
        "steepest_now",
        "subtracted",
        "contiguous",
        "opens",
        "slipped",
    ),
)
STEADINESS = _integers(
    *("age", "peak", "typical_peak", "hold"), *("total", "typical_total", "rough_total", "moved")
)
BASELINE = _integers("age", "shift")
CHANNEL = _integers("fast", "middle", "slow", "raw", "corrected", "skip")

_WEIGHTS = np.array([0, *map(fixed.weight, range(1, MAX_AVERAGES + 1))])
# numba cannot read an IntFlag.
_CORRECTED, _LEARNING, _CLIPPED, _SWEEP, _COASTING, _STOPPED, _REJECTED, _ = map(int, Flag)


@kernel()
def find_starts(
    settings: NDArray, states: NDArray, watched: NDArray, line: NDArray
) -> tuple[NDArray, NDArray]:
    """Which samples bring an accepted trigger, and which start a volume."""
    setting, state = settings[0], states[0]
    accepted, starts = np.zeros(len(line), np.bool_), np.zeros(len(line), np.bool_)
    for time in range(len(line)):
        hit = state.stepped != 0 if setting.voltage_trigger else line[time]
        accepted[time] = hit and state.holdoff <= 1
        state.holdoff = setting.refractory if accepted[time] else max(state.holdoff - 1, 0)
        if setting.start_offset <= 0:
            starts[time] = accepted[time]
        else:
            starts[time] = state.countdown == 1
            fresh = accepted[time] and state.countdown <= 1
            state.countdown = setting.start_offset if fresh else max(state.countdown - 1, 0)
        state.stepped = 0
        for age in range(fixed.STEP_SPAN - 1, 0, -1):
            state.recent[age] = state.recent[age - 1] if state.seen else watched[time]
            if abs(watched[time] - state.recent[age]) > setting.trigger_threshold:
                state.stepped = 1
        state.recent[0], state.seen = watched[time], 1
    return accepted, starts


@kernel()
def cancel(
    settings: NDArray,
    sweeps: NDArray,
    monitors: NDArray,
    baselines: NDArray,
    channels: NDArray,
    template: NDArray,
    raw: NDArray,
    starts: NDArray,
) -> tuple[NDArray, NDArray]:
    """Corrected samples and their flags."""
    setting, sweep, steadiness, tracker = settings[0], sweeps[0], monitors[0], baselines[0]
    corrected, flags = np.empty_like(raw), np.zeros(len(raw), np.uint8)
    for time in range(len(raw)):
        flag = _sequence(setting, sweep, starts[time], steadiness.moved != 0)
        known = sweep.running != 0 and sweep.address < sweep.filled
        weight = _WEIGHTS[sweep.count if known else 1]
        held = known and sweep.count > 1 and steadiness.hold != 0
        before = after = residual = 0
        for column in range(raw.shape[1]):
            channel, sample = channels[column], np.int64(raw[time, column])
            centred = _remove_baseline(channel, tracker, sample)
            word = np.int64(template[sweep.address + column]) if known else 0
            error = (centred << fixed.TEMPLATE_FRACTION) - word
            if sweep.running and not held:
                template[sweep.address + column] = word + _round(error * weight, fixed.WEIGHT_BITS)
            result = sample
            if not channel.skip:
                result = _saturate(sample - _round(word, fixed.TEMPLATE_FRACTION))
                before += abs(sample - channel.raw)
                after += abs(result - channel.corrected)
                residual += abs(error >> fixed.TEMPLATE_FRACTION)
                if _at_rail(sample) or _at_rail(result):
                    flag |= _CLIPPED
            corrected[time, column] = result
            channel.raw, channel.corrected = sample, result
        if sweep.running:
            flag |= (_CORRECTED if known else _LEARNING) | (_COASTING if sweep.coasting else 0)
        _monitor_steadiness(setting, sweep, steadiness, known, residual, after)
        if _diverges(sweep, (flag & _SWEEP) != 0, known, before, after):
            flag |= _STOPPED
            _drop_template(sweep)
        _advance(setting, sweep)
        if tracker.age == 0:
            tracker.age, tracker.shift = 1, setting.baseline_shift >> 1
        elif tracker.shift < setting.baseline_shift:
            tracker.shift += tracker.age >> tracker.shift >= fixed.BASELINE_GEAR
            tracker.age += 1
        flags[time] = flag
    return corrected, flags


@kernel(inline="always")
def _sequence(setting: Record, sweep: Record, start: bool, moved: bool) -> int:
    """Place this sample within a volume."""
    length = setting.duration or sweep.period
    ended = sweep.running != 0 and length != 0 and sweep.position == length
    due = start and sweep.position + fixed.TRIGGER_SLACK >= length
    late = start and not due and sweep.coasting != 0 and sweep.position <= fixed.TRIGGER_SLACK
    begin, realign, flag = start, False, 0
    if sweep.running and setting.continuous and length:
        begin = ended
    elif sweep.running and setting.duration:
        begin, realign = (start and not late) or (ended and sweep.contiguous != 0), late
    elif sweep.running and not sweep.period:
        sweep.period = sweep.position if start else 0
    elif sweep.running:
        begin, realign, off_period = ended or due, late, start and not due and not late
        if off_period and sweep.was_off_period and sweep.coasting:
            # The triggers keep a rhythm of their own, so the period is wrong.
            _drop_template(sweep)
            begin = True
        elif start:
            sweep.was_off_period = off_period
            flag = _REJECTED if off_period else 0
    if start:
        sweep.contiguous = sweep.running != 0 and (due or late)

    sweep.opens = begin
    sweep.slipped = realign or (begin and sweep.running != 0 and not ended)
    if begin or realign:
        sweep.running, sweep.coasting = 1, not start
        sweep.position = sweep.address = sweep.phase = 0
        flag |= _SWEEP
    elif ended:
        sweep.running = 0
    next_slice = sweep.running != 0 and setting.duration != 0 and sweep.phase >= setting.duration
    if next_slice:
        sweep.phase -= setting.duration
        sweep.address = 0
    if begin and moved:
        sweep.count = 1
    elif begin or next_slice:
        sweep.count = min(sweep.count + 1, setting.averages)
    outgrown = sweep.address + setting.channels > setting.template_words
    if sweep.running and (outgrown or sweep.position == MAX_DURATION):
        _drop_template(sweep)
    return flag


@kernel(inline="always")
def _advance(setting: Record, sweep: Record) -> None:
    if sweep.running:
        sweep.position += 1
        sweep.address += setting.channels
        sweep.filled = max(sweep.filled, sweep.address)
        if setting.slice_mode and setting.duration:
            sweep.phase += setting.slices


@kernel(inline="always")
def _drop_template(sweep: Record) -> None:
    sweep.running = sweep.was_off_period = sweep.period = sweep.count = sweep.filled = 0


@kernel(inline="always")
def _remove_baseline(channel: Record, tracker: Record, sample: int) -> int:
    """The sample less its electrode offset and drift."""
    level = sample << fixed.BASELINE_FRACTION
    if tracker.age == 0:
        channel.fast = channel.middle = channel.slow = level
    baseline = _round(3 * channel.middle - 2 * channel.slow, fixed.BASELINE_FRACTION)
    channel.slow += (channel.middle - channel.slow) >> tracker.shift
    channel.middle += (channel.fast - channel.middle) >> tracker.shift
    channel.fast += (level - channel.fast) >> tracker.shift
    return _saturate(sample - baseline)


@kernel(inline="always")
def _diverges(sweep: Record, first: bool, known: bool, before: int, after: int) -> bool:
    """Whether subtracting has been making the signal steeper than it was."""
    if first:
        # Halving at most, so that the stub of a volume before a late trigger does not erase it.
        sweep.steepest = max(sweep.steepest_now, sweep.steepest >> 1) if known else 0
        sweep.steepest_now = 0
    elif sweep.running:
        sweep.steepest = max(sweep.steepest, before)
        sweep.steepest_now = max(sweep.steepest_now, before)
    excess = after - before - (before >> 1) - (sweep.steepest >> fixed.ALLOWANCE_SHIFT)
    sweep.score = max(sweep.score + excess, 0) if known and sweep.subtracted else 0
    sweep.subtracted = known
    if sweep.coasting and sweep.position > fixed.TRIGGER_SLACK:
        return sweep.score > sweep.steepest >> fixed.COASTING_SHIFT
    return sweep.score > sweep.steepest << fixed.TRIGGERED_SHIFT


@kernel(inline="always")
def _monitor_steadiness(
    setting: Record, sweep: Record, state: Record, known: bool, residual: int, slope: int
) -> None:
    """Decide whether to hold the template, and whether to replace it when the volume ends."""
    if known and _exceeds(residual, state.typical_peak, state.age, fixed.DISTURBED_SHIFT):
        state.hold = 1 << setting.baseline_shift >> fixed.HOLD_SHIFT
    elif state.hold:
        state.hold -= 1
    if sweep.opens:
        rough = _exceeds(state.total, state.typical_total, state.age, fixed.ROUGH_SHIFT)
        state.rough_total = state.total if rough else 0
        state.typical_peak = _track_peak(state.peak, state.typical_peak, state.age)
        state.typical_total = _track_peak(state.total, state.typical_total, state.age)
        state.age = min(state.age + 1, fixed.STEADY_AGE) if known and not state.moved else 0
        state.peak = state.total = 0
    if sweep.slipped:
        state.age = min(state.age, fixed.STEADY_AGE - 1)
    if state.age < fixed.STEADY_AGE:
        state.hold = 0
    if known:
        state.peak = max(state.peak, residual)
        state.total += 0 if state.total >> fixed.LEVEL_BITS - 1 else slope
    alike = abs(state.total - state.rough_total) < state.rough_total >> fixed.ALIKE_SHIFT
    state.moved = alike and _exceeds(state.total, state.typical_total, state.age, fixed.ROUGH_SHIFT)


@kernel(inline="always")
def _exceeds(level: int, typical: int, age: int, shift: int) -> bool:
    return age == fixed.STEADY_AGE and level > typical + (typical >> shift)


@kernel(inline="always")
def _track_peak(level: int, typical: int, age: int) -> int:
    """The typical level, after a volume that reached `level`."""
    if age == fixed.STEADY_AGE:
        level = min(level, typical + (typical >> fixed.RISE_SHIFT | 1))
    return max(level, typical - (typical >> fixed.FALL_SHIFT)) if age > 1 else level


@kernel(inline="always")
def _round(value: int, bits: int) -> int:
    return (value + (1 << (bits - 1))) >> bits


@kernel(inline="always")
def _saturate(value: int) -> int:
    return min(max(value, -FULL_SCALE - 1), FULL_SCALE)


@kernel(inline="always")
def _at_rail(value: int) -> bool:
    return value == FULL_SCALE or value == -FULL_SCALE - 1
