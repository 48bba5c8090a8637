// The strip of all that can be reached, with its scans and marks, and where the page is.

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

const HEIGHT = 26,
  SCAN_GAP_SECONDS = 10; // triggers that are further apart are not of one run

export function drawOverview(canvas, { first, last }, span, marks) {
  const { pen, width } = clearedPen(canvas),
    perSecond = width / (last - first);
  const x = (time) => (time - first) * perSecond;
  box(pen, "#ccd3dc", 0, 0, width, HEIGHT);
  box(pen, "#fff", 1, 1, width - 2, HEIGHT - 2);
  marks.trigger.forEach(({ onset }, n) => {
    const gap = marks.trigger[n + 1]?.onset - onset;
    box(pen, "#8fcba6", x(onset), 1, gap < SCAN_GAP_SECONDS ? gap * perSecond + 1 : 1, 5);
  });
  for (const { text, onset, end } of marks.bad)
    box(pen, badColour(text), x(onset), 7, (end - onset) * perSecond, 11);
  for (const { onset } of marks.marker) box(pen, COLOURS.marker, x(onset), 19, 2, 6);
  for (const time of multiples(timeStep(70 / perSecond), first, last)) {
    box(pen, COLOURS.dim, Math.min(x(time), width - 1), HEIGHT, 1, 3);
    write(
      pen,
      clockTime(time),
      x(time),
      HEIGHT + 10,
      x(time) < 24 ? "left" : x(time) > width - 24 ? "right" : "center",
    );
  }
  const left = Math.max(x(span.from), 1),
    size = Math.max(Math.min(x(span.to), width - 1) - left, 3);
  box(pen, `${COLOURS.accent}22`, left, 0, size, HEIGHT);
  Object.assign(pen, { strokeStyle: COLOURS.accent, lineWidth: 2 });
  pen.strokeRect(Math.round(left), 1, Math.round(size), HEIGHT - 2);
}
