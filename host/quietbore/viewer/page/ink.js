// Drawing the traces.

import { clamp } from "./dom.js";

// Adds a trace to the path, between two places on the page. `x` is that of sample 0, and a value
// of `centre` lies at `y`. Each column of pixels gets its least and its greatest sample, in their
// order, so no peak is lost and nothing fast can pass for something slow.
function addTrace(
  pen,
  waves,
  trace,
  { x, perSample, first, stop },
  { y, centre, perUnit },
  height,
) {
  const wave = waves.values[trace],
    { length } = waves,
    columns = window.devicePixelRatio;
  let isDown = false;
  const lineTo = (sample) => {
    const level = clamp(y + (wave[sample % length] - centre) * perUnit, -height, 2 * height);
    if (isDown) pen.lineTo(x + sample * perSample, level);
    else pen.moveTo(x + sample * perSample, level);
    isDown = true;
  };
  for (let sample = first; sample < stop;) {
    const end = Math.min(
      Math.floor((Math.floor(sample * perSample * columns) + 1) / columns / perSample) + 1,
      stop,
    );
    let least = sample,
      most = sample;
    if (Number.isNaN(wave[sample++ % length])) {
      isDown = false;
      continue;
    }
    for (; sample < end && !Number.isNaN(wave[sample % length]); sample++) {
      if (wave[sample % length] < wave[least % length]) least = sample;
      if (wave[sample % length] > wave[most % length]) most = sample;
    }
    lineTo(Math.min(least, most));
    if (least !== most) lineTo(Math.max(least, most));
  }
}

// Draws the page anew from `left` to `right`. Each layer has its `waves`, and a pen for each trace.
export function drawInk(pen, frame, layers, left, right) {
  const { top, bottom, perSecond } = frame,
    scale = window.devicePixelRatio;
  left = Math.floor(Math.max(left, frame.left) * scale) / scale;
  right = Math.ceil(Math.min(right, frame.right) * scale) / scale;
  if (left >= right) return;
  pen.save();
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  pen.clearRect(left, top, right - left, bottom - top);
  Object.assign(pen, { lineWidth: Math.max(1 / scale, 0.75), lineJoin: "round" });
  for (const { waves, pens } of layers) {
    for (const { from, to, origin } of frame.stretches) {
      const { rate } = waves,
        x = frame.left - origin * perSecond,
        perSample = perSecond / rate;
      const first = Math.max(
        Math.floor((left - 2 - x) / perSample),
        Math.floor(from * rate),
        waves.first,
      );
      const stop = Math.min(
        Math.ceil((right + 2 - x) / perSample) + 1,
        Math.ceil(to * rate) + 1,
        waves.stop,
      );
      pens.forEach((style, trace) => {
        pen.beginPath();
        addTrace(pen, waves, trace, { x, perSample, first, stop }, style, bottom);
        pen.strokeStyle = style.colour;
        pen.stroke();
      });
    }
  }
  pen.restore();
}
