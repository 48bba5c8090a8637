// Small tools for the page. Text from a recording goes in by `textContent` alone.

export const $ = (selector) => document.querySelector(selector);
export const FONT = '"Segoe UI", "Helvetica Neue", Arial, sans-serif';
export const COLOURS = {
  text: "#1b2430",
  dim: "#596574",
  grid: "#dde2e8",
  accent: "#1c5fb0",
  raw: "#adb5c0",
  left: "#17479e",
  right: "#a3231f",
  ecg: "#17753f",
  trigger: "#17753f",
  marker: "#6a35a8",
};
export const badColour = (reason) => (reason === "movement" ? "#b06a00" : "#bd2420");

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function setText(selector, text) {
  if ($(selector).textContent !== String(text)) $(selector).textContent = text;
}

const shown = new WeakMap();

// Rebuilds a list only when its items change, so that it can be scrolled, clicked and selected.
export function setChildren(parent, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(parent) !== key) parent.replaceChildren(...items.flatMap(build));
  shown.set(parent, key);
}

export const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

// "1:23.5", or "1:01:23.5" from an hour on.
export function clockTime(seconds, decimals = 0) {
  const unit = 10 ** decimals,
    rounded = Math.floor(Math.max(seconds, 0) * unit + 1e-6) / unit;
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

// The least of 1, 2, 5, 10, 20 ... times a power of ten that is not below `value`.
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number(
    ([1, 2, 5, 10].find((step) => step * decade >= value * 0.999999) * decade).toPrecision(1),
  );
}

// The multiples of `step` from `first` to `last`.
export function multiples(step, first, last) {
  const low = Math.ceil(first / step - 1e-9),
    count = Math.floor(last / step + 1e-9) - low + 1;
  return Array.from({ length: Math.max(count, 0) }, (_, n) =>
    Number(((low + n) * step).toPrecision(12)),
  );
}

// Whole seconds between labels, at least `least` apart.
export const timeStep = (least) =>
  [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800].find((step) => step >= least) ??
  3600 * Math.ceil(least / 3600);

// A canvas's context, measured in CSS pixels. Its picture is kept unless its size has changed.
export function penOf(canvas) {
  const scale = window.devicePixelRatio,
    { clientWidth: width, clientHeight: height } = canvas;
  const size = { width: Math.round(width * scale), height: Math.round(height * scale) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  const pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, scale, 0, 0);
  Object.assign(pen, { font: `11px ${FONT}`, textBaseline: "middle" });
  return { pen, width, height };
}

export function clearedPen(canvas) {
  const drawing = penOf(canvas);
  drawing.pen.clearRect(0, 0, drawing.width, drawing.height);
  return drawing;
}

export function box(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(
    Math.round(x),
    Math.round(y),
    Math.max(Math.round(width), 1),
    Math.max(Math.round(height), 1),
  );
}

export function write(pen, text, x, y, align = "center", colour = COLOURS.dim) {
  Object.assign(pen, { fillStyle: colour, textAlign: align });
  pen.fillText(text, x, y);
}
