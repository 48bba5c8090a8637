// Asks the recorder for its state, shows it, and passes the operator's changes on.

import { drawCurves, drawTraces } from "./plots.js";

const PAUSE_MS = 100, STALE_MS = 2000;
const CHOICES = {
  "pulse.method": ["auto", "average", "ica", "maglink", "allen", "surrogate", "loops", "none"],
  "pulse.beats_from": ["auto", "ecg", "pulse", "scalp"],
  "rack.trigger_edge": ["rising", "falling", "both"],
  "rack.trigger_input": ["ttl", "optical"],
  "rack.trigger_invert": ["false", "true"],
  "rack.trigger_toggle": ["false", "true"],
};
const HINTS = {
  "pulse.keep_eeg": "From 0, the least artifact, to 1, all the EEG. Pulse correction starts again.",
};

const $ = (selector) => document.querySelector(selector);
const fields = new Map();
let shownTime = null, advancedAt = performance.now();

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text ?? "" });
}

async function change(key, value) {
  let error = "The recorder does not answer.";
  try {
    const response = await fetch("change", { method: "POST", body: JSON.stringify({ key, value }) });
    error = (await response.json()).error;
  } catch { /* said below */ }
  $("#answer").textContent = error ?? `Sent: ${key} = ${value}`;
  $("#answer").className = error ? "bad" : "";
}

function typed(text) {
  try { return JSON.parse(text); } catch { return text.trim(); }
}

function addField(key) {
  const label = element("label", key), field = element(CHOICES[key] ? "select" : "input");
  field.append(...(CHOICES[key] ?? []).map((choice) => element("option", choice)));
  field.name = key;
  label.title = HINTS[key] ?? "";
  field.onchange = () => { change(key, typed(field.value)); field.blur(); };
  label.append(field);
  $("#settings").append(label);
  fields.set(key, field);
  return field;
}

function showLight(name, kind, detail = "") {
  Object.assign($(`#light-${name}`), { className: kind || "", title: detail });
}

function showStatus({ now, rack, lights, heart_rate }) {
  $("#time").textContent = `${Math.floor(now / 60)}:${String(Math.floor(now % 60)).padStart(2, "0")}`;
  $("#heart-rate").textContent = heart_rate ?? "–";
  $("#spo2").textContent = rack.spo2 ?? "–";
  $("#clock").textContent = `Clock: ${rack.clock}.`;
  showLight("lock", rack.locked === null ? "" : rack.locked ? "good" : "bad", rack.clock);
  showLight("trigger", lights.trigger && "good");
  showLight("reject", lights.reject && "bad", "a trigger or a sweep was refused");
  showLight("clipping", lights.clipping && "bad");
  showLight("lead-off", rack.leads_off?.length && "bad", rack.leads_off?.join(", ") ?? "rack.lead_off is not set");
  $("#alerts").replaceChildren(...rack.alerts.map((text) => element("li", text)).reverse());
}

function showAverage(name, { template, seconds, count, shift, correlation }) {
  drawCurves($(`#${name} canvas`), [template], ["0", `${seconds.toFixed(2)} s`], "µV");
  $(`#${name} .count`).textContent = count || "–";
  $(`#${name} .shift`).textContent = shift?.toFixed(2) ?? "–";
  $(`#${name} .correlation`).textContent = correlation === null ? "–" : `${(100 * correlation).toFixed(1)}%`;
}

function show(state) {
  if (!$("#channel").length) $("#channel").append(...state.names.map((name) => element("option", name)));
  const largest = Math.max(...state.raw.map((trace) => Math.max(...trace.map(Math.abs))), 50);
  const rawSpacing = 100 * 2 ** Math.ceil(Math.log2(largest / 50));
  $("#raw-spacing").textContent = `${rawSpacing} µV between traces`;
  drawTraces($("#raw"), state, state.raw, rawSpacing, false);
  drawTraces($("#cleaned"), state, state.cleaned, Number($("#spacing").value), true);
  const { raw, cleaned } = state.spectrum;
  drawCurves($("#spectrum"), [raw, cleaned], ["1", `${cleaned.length} Hz`], "dB");
  for (const [name, average] of Object.entries(state.averages)) showAverage(name, average);
  for (const [key, value] of Object.entries(state.settings)) {
    const field = fields.get(key) ?? addField(key);
    if (document.activeElement !== field) field.value = value;
  }
  showStatus(state);
}

// A picture that has stopped must not pass for the present.
function showTrouble(state) {
  if (state && state.now !== shownTime) [shownTime, advancedAt] = [state.now, performance.now()];
  let trouble = "";
  if (!state) trouble = "The recorder does not answer: the recording has ended, or see its terminal.";
  else if (!state.rack.connected) trouble = "The rack does not answer. Check its cable and power.";
  else if (performance.now() - advancedAt > STALE_MS) trouble = "No new samples are coming.";
  Object.assign($("#banner"), { textContent: trouble, hidden: !trouble });
  document.body.className = trouble ? "stale" : "";
}

async function refresh() {
  const channel = Math.max($("#channel").selectedIndex, 0);
  const state = await fetch(`state?channel=${channel}`, { signal: AbortSignal.timeout(STALE_MS) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(refresh, PAUSE_MS);
  showTrouble(state);
  if (state) show(state);
}

for (const name of ["gradient", "pulse"]) $(`#${name} button`).onclick = () => change("restart", name);
refresh();
