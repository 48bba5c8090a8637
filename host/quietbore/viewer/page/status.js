// The lights, the link's health, the impedances, the alerts and the list of marks.

import { $, clockTime, element, setChildren, setText } from "./dom.js";
import { badName } from "./marks.js";

const LATE_SECONDS = 1,
  LISTED_MARKS = 100;

function showLight(name, kind, title = "") {
  Object.assign($(`#light-${name}`), { className: kind || "", title });
}

export function showLink(health, heartRate) {
  const {
    lights,
    locked,
    clock,
    leads_off: off,
    samples_lost: lost,
    damaged_bytes: damaged,
    backlog,
  } = health;
  const rows = [
    ["Samples lost", lost, lost > 0],
    ["Damaged bytes", damaged, damaged > 0],
    ["Cleaning backlog", `${backlog.toFixed(1)} s`, backlog > LATE_SECONDS],
    ["Leads off", off && (off.join(", ") || "none"), off?.length > 0],
    ["Clock", clock, locked === false],
  ].filter(([, value]) => value !== null);
  setChildren($("#link"), rows, ([name, value, isBad]) => [
    element("dt", name),
    element("dd", value, isBad ? "bad" : ""),
  ]);
  setText("#heart-rate", heartRate ?? "–");
  setText("#spo2", health.spo2 ?? "–");
  $("#oximeter").hidden &&= health.spo2 === null;
  showLight("lock", locked === null ? "" : locked ? "good" : "bad", clock);
  showLight("trigger", lights.trigger && "good");
  showLight("reject", lights.reject && "bad", "a trigger or a sweep was refused");
  showLight("clipping", lights.clipping && "bad");
  showLight(
    "lead-off",
    off?.length && "bad",
    off?.join(", ") ?? "not watched: it needs a rack, and rack.lead_off",
  );
  const isSound = health.connected && !lost && !damaged && backlog <= LATE_SECONDS;
  showLight("link", isSound ? "good" : "bad", "samples lost, bytes damaged, or cleaning behind");
}

export function showAlerts({ alerts, impedances, impedance_limit: limit }) {
  setChildren($("#alerts"), [...alerts].reverse(), (text) => element("li", text));
  $("#impedances-section").hidden = !impedances;
  const judged = (value) =>
    value === "open" || value > (limit ?? Infinity) ? "bad" : value <= limit ? "good" : "";
  const values = Object.values(impedances ?? {}),
    poor = values.filter((value) => judged(value) === "bad");
  const unread = values.filter((value) => value === "no current").length;
  const over = limit ? `${poor.length} of ${values.length} are over ${limit} kΩ.` : "";
  setText("#impedances-verdict", unread ? `${over} ${unread} carried no current.` : over);
  const worstFirst = ([, a], [, b]) => (judged(b) === "bad") - (judged(a) === "bad");
  setChildren(
    $("#impedances"),
    Object.entries(impedances ?? {}).sort(worstFirst),
    ([name, value]) => {
      const item = element("li", "", judged(value));
      item.append(
        element("bdi", name),
        element("span", value === "no current" ? "–" : (value?.toFixed?.(1) ?? value)),
      );
      item.title = `${name}: ${value}`;
      return item;
    },
  );
}

export function showMarks(marks, { from, to }) {
  const lasting = ({ onset, end }) =>
    end - onset >= 0.05 ? `, ${(end - onset).toFixed(1)} s` : "";
  const lines = [
    ...marks.within("bad", from, to).map((mark) => [mark.onset, badName(mark) + lasting(mark)]),
    ...marks.within("marker", from, to).map((mark) => [mark.onset, mark.text + lasting(mark)]),
  ].sort(([a], [b]) => a - b);
  setChildren($("#marks"), lines.slice(0, LISTED_MARKS), ([onset, text]) =>
    element("li", `${clockTime(onset, 2)}  ${text}`),
  );
}
