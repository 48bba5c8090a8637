// The toolbar: how the signal is shown. Nothing here changes a recording.

import { $ } from "./dom.js";
import { MONTAGES, tracesOf } from "./montages.js";

const HIGHEST_SHARE = 0.45; // of the rate, for a filter's frequency
const NARROW_PIXELS = 760;

const named = (values, name) => values.map((value) => [value, name(value)]);
const hertz = (value) => (value ? `${value} Hz` : "Off");
const perMillimetre = (values) => named(values, (value) => `${value} µV/mm`);

export const isNarrow = () => window.innerWidth <= NARROW_PIXELS;

// Each list's choices, as values and names, and the value to start with.
function choicesFor({ channels, rate, signals }) {
  const possible = (values) =>
    named(
      values.filter((hz) => hz < HIGHEST_SHARE * rate),
      hertz,
    );
  const having = (role, choices) =>
    channels.some((channel) => channel.role === role) ? choices : [];
  const divisors = named(
    [0, 1, 10, 100],
    (divisor) => ({ 0: "Fit", 1: "Same" })[divisor] ?? `1/${divisor}`,
  );
  return {
    montage: [Object.entries(MONTAGES), "referential"],
    sensitivity: [perMillimetre([1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200, 500, 1000]), 10],
    seconds: [named([2, 5, 10, 15, 20, 30], (value) => `${value} s`), isNarrow() ? 5 : 10],
    low: [possible([0, 0.1, 0.3, 0.5, 1, 1.6, 3, 5]), 1],
    high: [possible([0, 15, 30, 35, 50, 70, 100]), 70 < HIGHEST_SHARE * rate ? 70 : 0],
    notch: [possible([0, 50, 60]), 0],
    rows: [
      named(
        [0, 8, 16, 24, 32, 64, Infinity],
        (count) => ({ 0: "Fit", Infinity: "All" })[count] ?? count,
      ),
      0,
    ],
    polarity: [
      [
        ["negative", "Negative up"],
        ["positive", "Positive up"],
      ],
      "negative",
    ],
    ecg: [having("ecg", perMillimetre([20, 50, 100, 200, 500, 1000])), 200],
    loop: [having("loop", perMillimetre([5, 10, 20, 50, 100, 200, 500, 1000])), 50],
    rawScale: [signals.length > 1 ? divisors : [], 0],
  };
}

// Fills the lists, and gives their values, which it keeps up to date.
export function makeDisplay(recording, changed) {
  const display = {};
  for (const [key, [choices, first]] of Object.entries(choicesFor(recording))) {
    const list = $(`#${key}`);
    list.replaceChildren(...choices.map(([value, name]) => new Option(name, value)));
    list.value = display[key] = first;
    list.parentElement.hidden = !choices.length;
    list.onchange = () => {
      display[key] = choices[list.selectedIndex][0];
      changed(key);
    };
    // One that was chosen with the mouse gives the arrow keys back to the page.
    list.onpointerdown = () => list.addEventListener("change", () => list.blur(), { once: true });
  }
  for (const option of $("#montage").options)
    option.disabled = !tracesOf(option.value, recording.channels).length;
  return display;
}

// Takes a list's next choice, or with -1 the one before.
export function stepChoice(key, direction, { around = false } = {}) {
  const list = $(`#${key}`),
    options = [...list.options].filter((option) => !option.disabled);
  const place = options.findIndex((option) => option.selected) + direction;
  const next = around ? options.at(place % options.length) : options[place];
  if (!next) return;
  next.selected = true;
  list.onchange();
}
