// The small plots beside the traces, and the spectrum that one of them shows.

import { COLOURS, box, clearedPen, multiples, roundUp, write } from "./dom.js";

const LEFT = 40,
  TOP = 20,
  RIGHT = 12,
  FOOT = 30,
  MAX_HZ = 100;

// Decibels of power per hertz, at each hertz from 1. It is Welch's mean of one-second Hann windows.
export function spectrum(samples, rate) {
  const size = Math.round(rate),
    power = new Float64Array(Math.floor(Math.min(MAX_HZ, rate / 2 - 1)));
  const table = (wave) =>
    Float64Array.from({ length: size }, (_, n) => wave((2 * Math.PI * n) / size));
  const cos = table(Math.cos),
    sin = table(Math.sin);
  let windows = 0;
  for (let start = 0; start + size <= samples.length; start += size >> 1) {
    const part = samples.subarray(start, start + size),
      mean = part.reduce((sum, value) => sum + value) / size;
    if (Number.isNaN(mean)) continue;
    const tapered = cos.map((value, n) => 0.5 * (1 - value) * (part[n] - mean));
    power.forEach((_, bin) => {
      let real = 0,
        imaginary = 0;
      for (let n = 0; n < size; n++) {
        real += tapered[n] * cos[((bin + 1) * n) % size];
        imaginary += tapered[n] * sin[((bin + 1) * n) % size];
      }
      power[bin] += real * real + imaginary * imaginary;
    });
    windows++;
  }
  const scale = 2 / (windows * rate * 0.375 * size); // 3/8 is the mean square of the window
  return windows ? Array.from(power, (sum) => 10 * Math.log10(sum * scale + 1e-6)) : [];
}

// Curves, each with `values` at even steps from `first` to `last`, a `colour` and perhaps a `name`.
export function drawCurves(canvas, curves, { first, last, across, up }) {
  const { pen, width, height } = clearedPen(canvas),
    all = curves.flatMap(({ values }) => values);
  if (all.length < 2) return write(pen, "None for this trace yet", width / 2, height / 2);
  const low = all.reduce((a, b) => Math.min(a, b)),
    high = all.reduce((a, b) => Math.max(a, b), low + 1);
  const step = roundUp((high - low) / 5),
    least = Math.floor(low / step) * step,
    most = Math.ceil(high / step) * step;
  const right = width - RIGHT,
    bottom = height - FOOT;
  const x = (value) => LEFT + (value / last) * (right - LEFT);
  const y = (value) => bottom - ((value - least) / (most - least)) * (bottom - TOP);
  for (const tick of multiples(step, least, most)) {
    box(pen, COLOURS.grid, LEFT - 3, y(tick), right - LEFT + 3, 1);
    write(pen, String(tick).replace("-", "−"), LEFT - 6, y(tick), "right");
  }
  for (const tick of multiples(roundUp(last / 6), 0, last)) {
    box(pen, COLOURS.grid, x(tick), TOP, 1, bottom - TOP + 3);
    write(pen, tick, x(tick), bottom + 11);
  }
  write(pen, up, 0, 7, "left");
  write(pen, across, (LEFT + right) / 2, height - 6);
  curves.forEach(({ values, colour, name }, n) => {
    pen.beginPath();
    values.forEach((value, at) =>
      pen.lineTo(x(first + (at / (values.length - 1)) * (last - first)), y(value)),
    );
    pen.strokeStyle = colour;
    pen.stroke();
    if (name) write(pen, name, right - 50 * (curves.length - 1 - n), 7, "right", colour);
  });
}
