// The display filters. They are causal, as an EEG machine's are. 0 Hz turns one off.

const NOTCH_Q = 30,
  SETTLING_TIME_CONSTANTS = 5;

// A first-order high-pass, a second-order Butterworth low-pass and a notch, each as b0 b1 b2 a1 a2.
function sections({ low, high, notch }, rate) {
  const found = [],
    warped = (hz) => Math.tan((Math.PI * hz) / rate);
  if (low) {
    const k = warped(low);
    found.push([1 / (1 + k), -1 / (1 + k), 0, (k - 1) / (k + 1), 0]);
  }
  if (high) {
    const k = warped(high),
      a0 = 1 + Math.SQRT2 * k + k * k,
      b0 = (k * k) / a0;
    found.push([b0, 2 * b0, b0, (2 * (k * k - 1)) / a0, (1 - Math.SQRT2 * k + k * k) / a0]);
  }
  if (notch) {
    const gain = 1 / (1 + warped(notch / NOTCH_Q)),
      middle = -2 * gain * Math.cos((2 * Math.PI * notch) / rate);
    found.push([gain, middle, gain, middle, 2 * gain - 1]);
  }
  return found;
}

// How long before a page the filters must start, for that not to show.
export const settlingSeconds = ({ low }) =>
  Math.max(low ? SETTLING_TIME_CONSTANTS / (2 * Math.PI * low) : 0, 1);

// It starts as if its first sample had always been there, and again after one that is absent.
export class Filter {
  offset = NaN;

  constructor(settings, rate) {
    this.sections = sections(settings, rate);
    this.state = new Float64Array(2 * this.sections.length);
    this.keepsOffset = !settings.low;
  }

  next(sample) {
    const { state, sections } = this;
    if (!Number.isFinite(sample)) return (this.offset = NaN);
    if (Number.isNaN(this.offset)) {
      this.offset = sample;
      state.fill(0);
    }
    let value = sample - this.offset;
    for (let n = 0; n < sections.length; n++) {
      const section = sections[n],
        output = section[0] * value + state[2 * n];
      state[2 * n] = section[1] * value - section[3] * output + state[2 * n + 1];
      state[2 * n + 1] = section[2] * value - section[4] * output;
      value = output;
    }
    return this.keepsOffset ? value + this.offset : value;
  }
}
