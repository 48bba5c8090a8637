// A page of one signal, through the montage and the display filters.

import { Filter, settlingSeconds } from "./filters.js";
import { AVERAGE, NONE } from "./montages.js";

const FILTERED = ["eeg", "ecg", "eog", "emg", "loop"]; // a sensor or a trigger line is shown as it is

export const isFiltered = ({ role, unit }) => FILTERED.includes(role) && unit === "µV";

// For each sample, the mean of those `columns` that have a number.
function averages(values, width, columns) {
  return Float64Array.from({ length: values.length / width }, (_, row) => {
    let sum = 0,
      count = 0;
    for (const column of columns) {
      const value = values[row * width + column];
      if (Number.isFinite(value)) {
        sum += value;
        count++;
      }
    }
    return sum / count;
  });
}

// `averaged` lists the average reference's channels. Sample n of a trace is at n % length.
export class Waves {
  first = 0;
  stop = 0;
  restarts = 0;

  constructor(track, traces, { filters, averaged, seconds }) {
    Object.assign(this, { track, traces, settings: filters, averaged, rate: track.rate });
    this.length = Math.ceil((seconds + 1) * track.rate);
    this.values = traces.map(() => new Float32Array(this.length));
  }

  // Have these samples, as far as the track does. Going forward, only the new ones are worked out.
  advance(first, stop) {
    const { track } = this;
    [first, stop] = [Math.max(first, track.first), Math.min(stop, track.stop)];
    if (!this.filters || first < this.first || first > this.stop || this.stop < track.first) {
      this.first = this.stop = Math.max(
        first - Math.ceil(settlingSeconds(this.settings) * this.rate),
        track.first,
      );
      this.filters = this.traces.map(
        (trace) => new Filter(isFiltered(trace) ? this.settings : {}, this.rate),
      );
      this.restarts++;
    }
    for (const [start, values] of track.parts(this.stop, stop)) this.append(start, values);
    this.first = Math.max(this.first, this.stop - this.length);
  }

  append(start, values) {
    const { width } = this.track,
      { length } = this,
      count = values.length / width;
    const average =
      this.traces.some(({ minus }) => minus === AVERAGE) && averages(values, width, this.averaged);
    this.traces.forEach(({ plus, minus }, trace) => {
      const filter = this.filters[trace],
        wave = this.values[trace];
      for (let row = 0; row < count; row++) {
        const reference =
          minus === NONE ? 0 : minus === AVERAGE ? average[row] : values[row * width + minus];
        wave[(start + row) % length] = filter.next(values[row * width + plus] - reference);
      }
    });
    this.stop = start + count;
  }

  // A copy of a trace's samples, as far as they are held.
  slice(trace, first, stop) {
    [first, stop] = [Math.max(first, this.first), Math.min(stop, this.stop)];
    const wave = this.values[trace],
      copy = new Float32Array(Math.max(stop - first, 0));
    for (let n = 0; n < copy.length; n++) copy[n] = wave[(first + n) % this.length];
    return copy;
  }

  // A trace's least and greatest value, or 0 and 0.
  extent(trace, first, stop) {
    const wave = this.values[trace],
      end = Math.min(stop, this.stop);
    let least = Infinity,
      most = -Infinity;
    for (let sample = Math.max(first, this.first); sample < end; sample++) {
      const value = wave[sample % wave.length];
      if (value < least) least = value;
      if (value > most) most = value;
    }
    return least <= most ? [least, most] : [0, 0];
  }
}
