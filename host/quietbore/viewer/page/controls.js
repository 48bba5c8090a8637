// What each key, button and click does.

import { stepChoice } from "./display.js";
import { $, setText } from "./dom.js";
import { beginNote } from "./operator.js";

const KEYS = {
  " ": "pause",
  n: "note",
  r: "raw",
  m: "montage",
  x: "leaveOut",
  d: "panel",
  g: "goTo",
  "?": "help",
  arrowleft: "back",
  arrowright: "forward",
  home: "start",
  end: "end",
  arrowup: "larger",
  arrowdown: "smaller",
  "+": "shorter",
  "=": "shorter",
  "-": "longer",
  pageup: "previousTraces",
  pagedown: "nextTraces",
  b: "nextBad",
  e: "nextMarker",
};
const SHIFTED = { b: "previousBad", e: "previousMarker" };

function actionsOf(reader) {
  const { live } = reader.recording;
  const turn =
    (direction) =>
    ({ shiftKey }) =>
      reader.startAt(
        Math.round(reader.span.from + direction * (shiftKey ? 1 : reader.display.seconds)),
      );
  const seek = (kind, direction, what) => () => {
    const { from, to } = reader.span,
      { cursor } = reader;
    const here =
      cursor !== null && cursor >= from && cursor <= to
        ? cursor
        : direction > 0
          ? from - 0.001
          : to;
    const mark = reader.marks.nearest(kind, here, direction);
    if (mark) reader.goTo(mark.onset);
    else setText("#said", `There is no ${direction > 0 ? "later" : "earlier"} ${what}.`);
  };
  const follow = () => Object.assign(reader, { from: null, cursor: null });
  return {
    pause: () => live && (reader.from === null ? reader.startAt(Infinity) : follow()),
    note: (event) => live && beginNote(event),
    raw: () => (reader.showsRaw = !reader.showsRaw && reader.tracks.length > 1),
    montage: () => stepChoice("montage", 1, { around: true }),
    leaveOut: () =>
      reader.leftOut.delete(reader.chosen.plus) || reader.leftOut.add(reader.chosen.plus),
    panel: () => ($("#panel").hidden = !$("#panel").hidden),
    goTo: () => $("#go").focus(),
    help: () => $("#help").showModal(),
    back: turn(-1),
    forward: turn(1),
    start: () => reader.startAt(reader.held.first),
    end: () => (live ? follow() : reader.startAt(Infinity)),
    larger: () => stepChoice("sensitivity", -1),
    smaller: () => stepChoice("sensitivity", 1),
    shorter: () => stepChoice("seconds", -1),
    longer: () => stepChoice("seconds", 1),
    previousTraces: () => reader.page--,
    nextTraces: () => reader.page++,
    previousBad: seek("bad", -1, "bad stretch"),
    nextBad: seek("bad", 1, "bad stretch"),
    previousMarker: seek("marker", -1, "marker"),
    nextMarker: seek("marker", 1, "marker"),
  };
}

// Whether a key is meant for the field, list or button that has the focus.
function isTaken({ target, key, ctrlKey, metaKey, altKey }) {
  if (ctrlKey || metaKey || altKey || $("#help").open || target.matches("input, #settings select"))
    return true;
  return target.matches("select")
    ? key.length > 1 || key === " "
    : key === " " && target.matches("button, summary");
}

export function connectControls(reader, changed) {
  const actions = actionsOf(reader);
  const acting = (action) => (event) => {
    setText("#said", "");
    action(event);
    changed();
  };
  document.onkeydown = (event) => {
    const key = event.key.toLowerCase(),
      name = (event.shiftKey && SHIFTED[key]) || KEYS[key];
    if (!name || isTaken(event)) return;
    event.preventDefault();
    acting(actions[name])(event);
  };
  // What was clicked with the mouse must not take the next space for another click.
  document.addEventListener(
    "click",
    ({ target, detail }) => detail && target.closest("button, summary")?.blur(),
  );
  for (const button of document.querySelectorAll("[data-action]"))
    button.onclick = acting(actions[button.dataset.action]);
  $("#labels").onclick = acting(
    ({ target }) => (reader.chosen = reader.traces[target.closest("button").value]),
  );
  $("#overlay").onclick = acting(
    ({ offsetX }) => (reader.cursor = reader.chart.timeAt(offsetX) ?? null),
  );
  $("#overview").onpointerdown = $("#overview").onpointermove = (event) => {
    const { first, last } = reader.reach,
      time = first + (event.offsetX / event.target.clientWidth) * (last - first);
    if (event.buttons === 1)
      acting(() => reader.startAt(Math.round(time - reader.display.seconds / 2)))();
  };
  $("#go").onkeydown = ({ key, target }) => {
    if (key !== "Enter" && key !== "Escape") return;
    const text = target.value.trim().replace(",", ".");
    if (key === "Enter" && !/^(\d+:){0,2}\d+(\.\d*)?$/.test(text))
      return setText("#said", "Give a time such as 83.5 or 1:23.5.");
    if (key === "Enter")
      acting(() =>
        reader.goTo(text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0)),
      )();
    target.value = "";
    target.blur();
  };
}
