// Drawing on the page's canvases.

const INK = "#6cc4ff", DIM = "#8d99a8", GRID = "#2b3441", BAD = "#5a2526", MOVED = "#5c4716";
const LEFT = 52, BOTTOM = 16;

// A cleared canvas, measured in CSS pixels, and the size of its plot.
function prepare(canvas) {
  const scale = window.devicePixelRatio;
  canvas.width = canvas.clientWidth * scale;
  canvas.height = canvas.clientHeight * scale;
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  pen.translate(LEFT, 0);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width: canvas.clientWidth - LEFT - 12, height: canvas.clientHeight - BOTTOM };
}

function line(pen, colour, points) {
  pen.strokeStyle = colour;
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function write(pen, text, x, y, align, colour = DIM) {
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(text, x, y, align === "right" ? LEFT - 6 : undefined);
}

export function drawTraces(canvas, state, traces, spacing, marked) {
  const { pen, width, height } = prepare(canvas);
  const first = state.now - state.seconds;
  const x = (time) => (Math.max(time - first, 0) / state.seconds) * width;
  if (marked) {
    for (const [reason, from, to] of state.bad.filter(([, , to]) => to > first)) {
      pen.fillStyle = reason === "movement" ? MOVED : BAD;
      pen.fillRect(x(from), 0, x(to) - x(from) + 1, height);
    }
    for (const at of state.triggers.filter((at) => at > first)) write(pen, "▼", x(at), 5, "center", "#3ecf7a");
    for (const at of state.beats.filter((at) => at > first)) write(pen, "♥", x(at), height - 5, "center", "#ff8c86");
  }
  for (let second = Math.max(Math.ceil(first), 0); second <= state.now; second++) {
    line(pen, GRID, [[x(second), 0], [x(second), height]]);
    write(pen, `${second} s`, x(second), height + 9, "center");
  }
  const lane = height / (traces.length + 0.5);
  traces.forEach((values, row) => {
    const middle = lane * (row + 0.75), chosen = state.shown[row] === state.channel;
    const fitted = marked && state.shown[row] === state.ecg;  // it would cover its neighbours
    const scale = lane / (fitted ? 1.6 * Math.max(...values.map(Math.abs), 50) : spacing);
    const points = values.map((value, n) => [(n / values.length) * width, middle - value * scale]);
    line(pen, marked ? INK : DIM, points);
    write(pen, state.names[state.shown[row]], -6, middle, "right", chosen ? "#fff" : DIM);
  });
}

// Curves that share their axes. The last is the one that matters.
export function drawCurves(canvas, curves, [left, right], unit) {
  const { pen, width, height } = prepare(canvas);
  const all = curves.flat();
  if (!all.length) return write(pen, "none for this channel yet", width / 2, height / 2, "center");
  const least = Math.floor(Math.min(...all)), most = Math.ceil(Math.max(...all, least + 1));
  const y = (value) => 6 + ((most - value) / (most - least)) * (height - 12);
  for (const value of [least, most]) {
    line(pen, GRID, [[0, y(value)], [width, y(value)]]);
    write(pen, `${value} ${unit}`, -6, y(value), "right");
  }
  write(pen, left, 0, height + 9, "left");
  write(pen, right, width, height + 9, "end");
  curves.forEach((values, n) => {
    const points = values.map((value, at) => [(at / (values.length - 1)) * width, y(value)]);
    line(pen, n === curves.length - 1 ? INK : DIM, points);
  });
}
