// What is being read: which time and which traces. It fetches them, and has them drawn.

import { Chart, tracesThatFit } from "./chart.js";
import { $, COLOURS, clamp, clockTime, setText } from "./dom.js";
import { Refusal, Track } from "./feed.js";
import { settlingSeconds } from "./filters.js";
import { Marks } from "./marks.js";
import { AVERAGE, paged, pairsLacking, tracesOf } from "./montages.js";
import { drawOverview } from "./overview.js";
import { drawCurves, spectrum } from "./plots.js";
import { showMarks } from "./status.js";
import { Waves } from "./waves.js";

export class Reader {
  marks = new Marks();
  chart = new Chart();
  held = { first: 0, last: 0 }; // the seconds that the server has
  cursor = null; // a time that was gone to
  page = 0; // of traces
  leftOut = new Set(); // of the average, by the user
  trouble = ""; // why samples could not be had

  constructor(recording, display) {
    Object.assign(this, { recording, display });
    this.tracks = recording.signals.map((signal) => new Track(signal, recording));
    this.from = recording.live ? null : 0; // where the page starts, or null to follow the recording
    this.showsRaw = !recording.live && this.tracks.length > 1;
  }

  get span() {
    const { seconds } = this.display,
      { last } = this.held;
    if (this.from === null) return { from: last - seconds, to: last, sweeping: true };
    return { from: this.from, to: this.from + seconds, sweeping: false };
  }

  get reach() {
    return { ...this.held, last: Math.max(this.held.last, this.held.first + this.display.seconds) };
  }

  startAt(time) {
    const { first, last } = this.held;
    this.from = clamp(
      time,
      Math.min(first, this.from ?? first),
      Math.max(last - this.display.seconds, first),
    );
  }

  goTo(time) {
    this.cursor = clamp(time, this.held.first, this.held.last);
    this.startAt(Math.round(time - this.display.seconds / 2));
  }

  // Draws soon, and once more if it is asked meanwhile. So only one request is ever under way.
  async refresh() {
    this.isDue = true;
    if (this.isBusy) return;
    this.isBusy = true;
    try {
      while (this.isDue && !document.hidden) {
        this.isDue = false;
        const { span } = this,
          { seconds } = this.display,
          tracks = this.tracks.slice(0, this.showsRaw ? 2 : 1);
        await this.fetch(tracks, span);
        const isWanted = this.from === null ? span.sweeping : this.from === span.from;
        if (isWanted && seconds === this.display.seconds) this.draw(tracks, span);
      }
    } finally {
      this.isBusy = false;
    }
  }

  async fetch(tracks, { from, to }) {
    const { rate } = this.recording,
      { first, last } = this.held;
    const start = Math.floor(Math.max(from - settlingSeconds(this.display), first) * rate);
    try {
      for (const track of tracks) await track.cover(start, Math.round(Math.min(to, last) * rate));
      this.trouble = "";
    } catch (error) {
      this.trouble = error instanceof Refusal ? error.message : ""; // silence is told of elsewhere
    }
  }

  draw(tracks, span) {
    const {
        display,
        marks,
        recording: { channels, rate },
      } = this,
      { low, high, notch, seconds } = display;
    const pages = paged(tracesOf(display.montage, channels), display.rows || tracesThatFit());
    const traces = pages[(this.page = clamp(this.page, 0, pages.length - 1))];
    const off = new Set(marks.within("off", span.from, span.to).map(({ text }) => text));
    const isOff = (column) => off.has(channels[column]?.name);
    const averaged = [...channels.keys()].filter(
      (n) => channels[n].good && !isOff(n) && !this.leftOut.has(n),
    );
    const recipe = { filters: { low, high, notch }, averaged, seconds },
      key = JSON.stringify([traces, recipe]);
    if (key !== this.key) Object.assign(this, { key, recipe, waves: [] });
    tracks.forEach((track, n) => {
      this.waves[n] ??= new Waves(track, traces, recipe);
      this.waves[n].advance(Math.floor(span.from * rate), Math.ceil(span.to * rate));
    });

    this.traces = traces;
    this.chosen = traces.find(({ label }) => label === this.chosen?.label) ?? traces[0];
    const states = traces.map((trace) =>
      [
        trace === this.chosen && "chosen",
        (isOff(trace.plus) || isOff(trace.minus)) && "off",
        trace.minus === AVERAGE && !averaged.includes(trace.plus) && "left-out",
      ]
        .filter(Boolean)
        .join(" "),
    );
    const [front, behind] = this.waves.slice(0, tracks.length);
    this.chart.draw({
      front,
      behind,
      span,
      display,
      marks,
      states,
      cursor: span.sweeping ? null : this.cursor,
    });
    drawOverview($("#overview"), this.reach, span, marks);
    showMarks(marks, span);
    setText("#paging", `Traces ${this.page + 1}/${pages.length}`);
    setText("#conventions", this.conventions());
    const divisor = this.chart.rawDivisor,
      size = divisor > 1 ? `at 1/${divisor} of its size` : "at the same sensitivity";
    setText("#raw-legend", behind ? `Raw is behind in grey, ${size}.` : "");
    $("#chart").dataset.from = span.from;
    this.drawn = { tracks, span };
    if (!span.sweeping) this.drawSpectrum();
  }

  conventions() {
    const { montage, polarity } = this.display,
      { channels, signals } = this.recording;
    const lacking = pairsLacking(montage, channels),
      { from, to, sweeping } = this.span;
    return [
      signals[0] === "raw" ? "Raw, not cleaned" : "Cleaned",
      !sweeping && `${clockTime(from, 1)} to ${clockTime(to, 1)}`,
      polarity === "negative" ? "negative up" : "positive up",
      polarity === "negative" &&
        this.traces.some(({ role }) => role === "ecg") &&
        "ECG positive up",
      montage === "average" && `average of ${this.recipe.averaged.length} good EEG channels`,
      lacking && `${lacking} pairs lack an electrode`,
      "filters change only the display",
      "ticks: triggers above, beats below.",
    ]
      .filter(Boolean)
      .join(" · ");
  }

  // Of the chosen trace on this page, before the display filters.
  drawSpectrum() {
    if (!this.drawn || $("#panel").hidden || !$("#spectrum-section").open) return;
    const { tracks, span } = this.drawn,
      { rate } = this.recording;
    const range = [Math.floor(span.from * rate), Math.ceil(span.to * rate)];
    const curves = tracks.map((track, n) => {
      const waves = new Waves(track, [this.chosen], { ...this.recipe, filters: {} });
      waves.advance(...range);
      return {
        values: spectrum(waves.slice(0, ...range), rate),
        name: track.signal,
        colour: n ? "#8f99a6" : COLOURS.text,
      };
    });
    const axes = {
      first: 1,
      last: curves[0].values.length,
      across: "Frequency (Hz)",
      up: `dB re 1 ${this.chosen.unit}²/Hz`,
    };
    drawCurves($("#spectrum"), curves.reverse(), axes);
    setText("#chosen", `${this.chosen.label}, this page, unfiltered`);
  }
}
