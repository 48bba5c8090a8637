// What the operator does to a recording: notes, changes of setting, and a look at the templates.

import { $, COLOURS, element, setText } from "./dom.js";
import { get, post } from "./feed.js";
import { drawCurves } from "./plots.js";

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
const TEMPLATES = ["gradient", "pulse"];

const fields = new Map();
let pressed = 0; // when the open note's key was

export const isWritingNote = () => !$("#note").hidden;

export function beginNote({ timeStamp }) {
  if (!isWritingNote()) pressed = timeStamp;
  $("#note").hidden = false;
  $("#note-text").focus();
}

async function saveNote(event) {
  event.preventDefault();
  const field = $("#note-text"),
    text = field.value.trim() || "mark",
    at = pressed;
  $("#note").reset(); // at once, so that a second Enter cannot save it twice
  const error = await post("note", { text, ago: (performance.now() - at) / 1000 });
  setText("#said", error && `The note is not saved. ${error}`);
  if (error && !isWritingNote()) {
    beginNote({ timeStamp: at });
    field.value = text;
  }
}

async function change(key, value) {
  const error = await post("change", { key, value });
  Object.assign($("#answer"), {
    textContent: error || `Sent: ${key} = ${value}`,
    className: error && "bad",
  });
}

function typed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim();
  }
}

function addField(key) {
  const label = element("label", key),
    field = element(CHOICES[key] ? "select" : "input");
  field.append(...(CHOICES[key] ?? []).map((choice) => element("option", choice)));
  field.name = key;
  label.title = HINTS[key] ?? "";
  field.onchange = () => {
    change(key, typed(field.value));
    field.blur();
  };
  label.append(field);
  $("#settings").append(label);
  fields.set(key, field);
  return field;
}

export function showSettings(settings) {
  for (const [key, value] of Object.entries(settings)) {
    const field = fields.get(key) ?? addField(key);
    if (document.activeElement !== field && field.value !== String(value)) field.value = value;
  }
}

export async function showTemplates(column, channelName) {
  const open = TEMPLATES.filter((name) => $(`#${name}`).open);
  for (const name of TEMPLATES) setText(`#${name} .channel`, channelName);
  const averages = open.length && (await get(`templates?channel=${column}`).catch(() => null));
  for (const name of averages ? open : []) {
    const { template, seconds, count, shift, correlation } = averages[name];
    const axes = { first: 0, last: seconds, across: "Time (s)", up: "µV, positive up" };
    drawCurves($(`#${name} canvas`), [{ values: template, colour: COLOURS.text }], axes);
    setText(`#${name} .count`, count || "–");
    setText(`#${name} .shift`, shift?.toFixed(2).replace(/^-(?=0.00)/, "") ?? "–");
    setText(
      `#${name} .correlation`,
      correlation === null ? "–" : `${(100 * correlation).toFixed(1)}%`,
    );
  }
}

for (const name of TEMPLATES) $(`#${name} button`).onclick = () => change("restart", name);
Object.assign($("#note"), {
  onsubmit: saveNote,
  onreset: () => {
    document.activeElement.blur();
    $("#note").hidden = true;
  },
  onkeydown: ({ key }) => {
    if (key === "Escape") $("#note").reset();
  },
});
