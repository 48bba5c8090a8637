// The EEG page: where each trace lies and how large it is, and which part must be drawn again.

import { $, COLOURS, clamp, element, penOf, roundUp, setChildren } from "./dom.js";
import { drawInk } from "./ink.js";
import { PIXELS_PER_MM, drawOverlay } from "./overlay.js";
import { isFiltered } from "./waves.js";

const TOP = 36,
  FOOT = 22,
  RIGHT = 32,
  TICKS = 14;
const LANE = 20; // the least height of a trace, when as many are shown as fit
const RAW_PIXELS = 120; // the typical height of a raw trace, from which it is made smaller
const GROUP_GAP = 0.5,
  ERASED_SECONDS = 0.4; // in lanes; and ahead of the pen

export const tracesThatFit = () =>
  Math.max(Math.floor(($("#chart").clientHeight - TOP - FOOT) / LANE) - 2, 4);

// A live page is written from left to right over the last one, so that what is drawn stands still.
function stretchesOf({ from, to, sweeping }, seconds) {
  if (!sweeping) return [{ from, to, origin: from }];
  const origin = Math.floor(to / seconds) * seconds;
  const old = { from: Math.max(from + ERASED_SECONDS, 0), to: origin, origin: origin - seconds };
  return [{ from: origin, to, origin }, ...(old.from < old.to ? [old] : [])];
}

function frameOf(width, height, traces, span, seconds) {
  let lanes = 0.3;
  const middles = traces.map(
    (trace, n) => (lanes += 1 + (n && trace.group !== traces[n - 1].group ? GROUP_GAP : 0)),
  );
  const longest = Math.max(...traces.map(({ label }) => label.length));
  const left = clamp(14 + 7 * longest, 62, width < 500 ? 70 : 130),
    right = width - RIGHT,
    bottom = height - FOOT;
  const lane = (bottom - TOP - TICKS) / (lanes + 0.8),
    perSecond = (right - left) / seconds;
  const ys = middles.map((middle) => TOP + middle * lane);
  return {
    left,
    right,
    top: TOP,
    bottom,
    lane,
    ys,
    perSecond,
    stretches: stretchesOf(span, seconds),
  };
}

// A scale that holds until it is far out, so that the page does not jump about.
const steady = (kept, needed) =>
  kept >= needed / 1.5 && kept <= needed * 4 ? kept : roundUp(needed);

export class Chart {
  rawDivisor = 1;
  fitted = new WeakMap(); // by waves: each trace's centre, and a sensor's units to a millimetre

  // `front` and `behind` are waves of the same traces, and there may be none behind.
  draw({ front, behind, span, display, marks, cursor, states }) {
    const { pen, width, height } = penOf($("#ink")),
      { traces } = front;
    const frame = (this.frame = frameOf(width, height, traces, span, display.seconds));
    const range = [Math.floor(span.from * front.rate), Math.ceil(span.to * front.rate)];
    const layers = [{ waves: front, pens: this.pensOf(front, range, display) }];
    if (behind) layers.unshift(this.rawLayer(behind, layers[0].pens, range, display));

    const x = frame.left + (span.to - frame.stretches[0].origin) * frame.perSecond;
    const drawn = layers.map(({ waves, pens }) => [
      pens,
      waves.restarts,
      span.sweeping || waves.stop,
    ]);
    const key = JSON.stringify([
      width,
      height,
      devicePixelRatio,
      frame.left,
      span.sweeping || span,
      drawn,
    ]);
    const isSame =
      key === this.key && layers.every(({ waves }, n) => waves === this.layers[n].waves);
    const reached = Math.min(...layers.map(({ waves }) => waves.stop / waves.rate), span.to);
    if (!isSame || span.to - this.reached > display.seconds / 2) {
      pen.clearRect(0, 0, width, height);
      drawInk(pen, frame, layers, frame.left, frame.right);
    } else if (span.sweeping) {
      const whole = frame.right - frame.left,
        from = x - (span.to - this.reached) * frame.perSecond - 2;
      const to = x + ERASED_SECONDS * frame.perSecond + 2;
      for (const turn of [-whole, 0, whole]) drawInk(pen, frame, layers, from + turn, to + turn);
    }
    this.moveEraser(span.sweeping, x, isSame);
    Object.assign(this, { key, layers, reached });
    drawOverlay($("#overlay"), frame, marks, display, cursor);
    this.label(traces, layers.at(-1).pens, states);
  }

  pensOf(waves, range, display) {
    const { lane, ys } = this.frame;
    if (!this.fitted.has(waves))
      this.fitted.set(
        waves,
        waves.traces.map(() => ({ centre: 0, own: 0 })),
      );
    return waves.traces.map((trace, n) => {
      const fit = this.fitted.get(waves)[n],
        isSensor = !isFiltered(trace);
      const [least, most] = isSensor || !display.low ? waves.extent(n, ...range) : [0, 0];
      if (isSensor) fit.own = steady(fit.own, ((most - least || 1) * PIXELS_PER_MM) / lane);
      const own = isSensor ? fit.own : { ecg: display.ecg, loop: display.loop }[trace.role];
      const size = PIXELS_PER_MM / (own ?? display.sensitivity),
        middle = (least + most) / 2;
      if (Math.abs(middle - fit.centre) * size > lane / 2) fit.centre = middle;
      const isPositiveUp = isSensor || trace.role === "ecg" || display.polarity === "positive";
      const colour =
        COLOURS[trace.side || trace.role] ?? (trace.role === "eeg" ? COLOURS.text : COLOURS.dim);
      const scale = own ? `${own} ${trace.unit.replace("n/a", "")}/mm` : "";
      return { y: ys[n], centre: fit.centre, perUnit: isPositiveUp ? -size : size, colour, scale };
    });
  }

  // A scan's artifact would cover the page, so the raw signal may be drawn smaller.
  rawLayer(waves, front, range, display) {
    const pens = this.pensOf(waves, range, display),
      filtered = waves.traces.map(isFiltered);
    const every = Math.ceil(front.length / 12); // a dozen traces tell the typical height
    const heights = front.flatMap(({ perUnit }, n) => {
      const [least, most] =
        filtered[n] && !display.rawScale && n % every === 0 ? waves.extent(n, ...range) : [0, 0];
      return most > least ? (most - least) * Math.abs(perUnit) : [];
    });
    const typical = heights.sort((a, b) => a - b)[heights.length >> 1] ?? 0;
    // The pulse artifact is left at its true size, so that a wave can be compared with the raw one.
    const isReadable = typical < RAW_PIXELS * (this.rawDivisor === 1 ? 1.25 : 1);
    const needed = typical / clamp(1.3 * this.frame.lane, 14, RAW_PIXELS / 2);
    this.rawDivisor = display.rawScale || (isReadable ? 1 : steady(this.rawDivisor, needed));
    const smaller = (n) => front[n].perUnit / (filtered[n] ? this.rawDivisor : 1);
    return {
      waves,
      pens: pens.map((pen, n) => ({ ...pen, perUnit: smaller(n), colour: COLOURS.raw })),
    };
  }

  // It glides over the newest ink, so that samples which come in batches appear one by one.
  moveEraser(sweeping, x, glides) {
    const { top, bottom, right, perSecond } = this.frame,
      eraser = $("#eraser");
    eraser.hidden = !sweeping;
    Object.assign(eraser.style, {
      top: `${top + 1}px`,
      height: `${bottom - top - 1}px`,
      width: `${Math.min(0.75 * ERASED_SECONDS * perSecond, right + RIGHT - x)}px`,
      transition: glides && x >= this.x ? "transform 150ms linear" : "none",
      transform: `translateX(${x}px)`,
    });
    this.x = x;
  }

  label(traces, pens, states) {
    const { left, lane } = this.frame,
      size = clamp(Math.floor(lane), 7, 12);
    const items = traces.map(({ label }, n) => [
      label,
      pens[n].scale,
      pens[n].y,
      pens[n].colour,
      states[n],
      left,
      size,
    ]);
    setChildren($("#labels"), items, ([label, scale, y, color, state], n) => {
      const hasRoom = lane >= LANE || n === traces.length - 1;
      const item = element("li"),
        button = element("button", "", state);
      button.append(element("bdi", label), ...(scale && hasRoom ? [element("small", scale)] : []));
      Object.assign(button, { title: `${label} ${scale}`.trim(), value: n });
      Object.assign(button.style, {
        top: `${y}px`,
        width: `${left}px`,
        color,
        fontSize: `${size}px`,
      });
      item.append(button);
      return item;
    });
  }

  // The time at a place on the page, if one is drawn there.
  timeAt(x) {
    const { left, perSecond, stretches } = this.frame;
    const times = stretches.map(({ origin }) => origin + (x - left) / perSecond);
    return times.find((time, n) => time >= stretches[n].from && time <= stretches[n].to);
  }
}
