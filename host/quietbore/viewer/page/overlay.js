// What lies over the traces: second lines, times, bad stretches, markers and the scale bar.

import {
  COLOURS,
  badColour,
  box,
  clearedPen,
  clockTime,
  multiples,
  timeStep,
  write,
} from "./dom.js";
import { badName, isNote, markerName } from "./marks.js";

export const PIXELS_PER_MM = 96 / 25.4; // CSS's millimetre
const TAG_HEIGHT = 15,
  TAG_CHARACTERS = 40;

function drawSeconds(pen, { top, bottom, left, right, perSecond }, { from, to, x }) {
  for (const time of perSecond >= 90 ? multiples(0.2, from, to) : []) {
    box(pen, "#5965740f", x(time), top, 1, bottom - top);
  }
  for (const time of multiples(1, from, to))
    box(pen, "#59657440", x(time), top, 1, bottom - top + 4);
  for (const time of multiples(timeStep(56 / perSecond), from, to)) {
    if (x(time) >= left - 1 && x(time) < right - 14)
      write(pen, clockTime(time), x(time), bottom + 13);
  }
}

function drawStretch(pen, frame, { from, to, x }, marks, tags) {
  const { top, bottom } = frame;
  for (const mark of marks.within("bad", from, to)) {
    const [left, right] = [x(Math.max(mark.onset, from)), x(Math.min(mark.end, to))],
      colour = badColour(mark.text);
    // It pales the traces too, so that they do not read as EEG.
    box(
      pen,
      mark.text === "movement" ? "#ffd98c80" : "#ffbdb880",
      left,
      top,
      right - left,
      bottom - top,
    );
    box(pen, colour, left, top - 2, right - left, 2);
    tags.push({ text: badName(mark), x: left, colour, rank: 0 });
  }
  drawSeconds(pen, frame, { from, to, x });
  for (const mark of marks.within("marker", from, to)) {
    const left = x(Math.max(mark.onset, from));
    if (mark.onset >= from) box(pen, `${COLOURS.marker}90`, left, top, 1, bottom - top);
    box(pen, COLOURS.marker, left, top, x(Math.min(mark.end, to)) - left, 2);
    tags.push({
      text: markerName(mark),
      x: left,
      colour: COLOURS.marker,
      rank: isNote(mark) ? 1 : 2,
    });
  }
  for (const { onset } of marks.within("trigger", from, to))
    box(pen, COLOURS.trigger, x(onset) - 1, top, 3, 8);
  for (const { onset } of marks.within("beat", from, to))
    box(pen, "#d6456f", x(onset) - 1, bottom - 8, 3, 8);
}

// In two rows above the traces, bad stretches first. The panel lists any that find no room.
function drawTags(pen, { top, left, right }, tags) {
  const rows = [[], []];
  for (const { text, x, colour } of tags.sort((a, b) => a.rank - b.rank)) {
    const letters = [...text.replace(/\s+/g, " ")];
    const short =
      letters.length > TAG_CHARACTERS
        ? `${letters.slice(0, TAG_CHARACTERS).join("")}…`
        : letters.join("");
    const width = pen.measureText(short).width + 8,
      start = Math.max(Math.min(x, right - width), left);
    const row = rows.findIndex((taken) =>
      taken.every(([a, b]) => start >= b || start + width <= a),
    );
    if (row < 0) continue;
    rows[row].push([start, start + width + 1]);
    const y = top - 2 - (row + 1) * TAG_HEIGHT - row;
    box(pen, colour, start, y, width, TAG_HEIGHT);
    write(pen, short, start + 4, y + 8, "left", "#fff");
  }
}

// In the right margin, where it covers no trace.
function drawScale(pen, { right, bottom, lane }, { sensitivity, polarity }) {
  const perMicrovolt = PIXELS_PER_MM / sensitivity;
  const microvolts = [1e4, 5e3, 2e3, 1e3, 500, 200, 100, 50, 20, 10].find(
    (each) => each * perMicrovolt <= 60,
  );
  const height = microvolts * perMicrovolt,
    x = right + 8,
    y = bottom - height - Math.max(2.5 * lane, 30);
  box(pen, COLOURS.text, x, y, 2, height);
  for (const end of [y, y + height - 1]) box(pen, COLOURS.text, x - 3, end, 8, 1);
  write(pen, polarity === "negative" ? "−" : "+", x + 1, y - 8, "center", COLOURS.text);
  pen.save();
  pen.translate(x + 14, y + height / 2);
  pen.rotate(-Math.PI / 2);
  write(pen, `${microvolts} µV`, 0, 0, "center", COLOURS.text);
  pen.restore();
}

export function drawOverlay(canvas, frame, marks, display, cursor) {
  const { pen } = clearedPen(canvas),
    { left, right, top, bottom, perSecond } = frame,
    tags = [];
  for (const y of [top, bottom]) box(pen, COLOURS.grid, left, y, right - left, 1);
  for (const x of [left, right]) box(pen, COLOURS.grid, x, top, 1, bottom - top);
  for (const { from, to, origin } of frame.stretches) {
    const x = (time) => left + (time - origin) * perSecond;
    drawStretch(pen, frame, { from, to, x }, marks, tags);
    if (cursor !== null && cursor >= from && cursor <= to) {
      // Dashes at the ends alone, which hide nothing of what is to be looked at.
      for (const y of [top, bottom - 16]) box(pen, COLOURS.accent, x(cursor) - 1, y, 2, 16);
      box(pen, `${COLOURS.accent}1c`, x(cursor) - 5, top, 10, bottom - top);
      tags.push({ text: clockTime(cursor, 2), x: x(cursor), colour: COLOURS.accent, rank: 1.5 });
    }
  }
  drawTags(pen, frame, tags);
  drawScale(pen, frame, display);
}
