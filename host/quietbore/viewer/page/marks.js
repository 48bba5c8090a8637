// Bad stretches, loose leads, markers, triggers and heartbeats, timed in seconds.

const TOUCHING = 1e-4,
  HEART_SECONDS = 8;

export class Marks {
  bad = [];
  off = [];
  marker = [];
  trigger = [];
  beat = [];

  add([kind, text, onset, duration]) {
    const end = onset + duration;
    if (kind === "withdrawn") {
      this.beat = this.beat.filter((beat) => Math.abs(beat.onset - onset) > 0.002);
      return;
    }
    const isStretch = kind === "bad" || kind === "off";
    const last = isStretch && this[kind].findLast((mark) => mark.text === text);
    if (last && onset <= last.end + TOUCHING && end >= last.onset) {
      Object.assign(last, { onset: Math.min(last.onset, onset), end: Math.max(last.end, end) });
    } else {
      this[kind].push({ text, onset, end });
    }
  }

  forgetBefore(time) {
    for (const kind of Object.keys(this)) this[kind] = this.within(kind, time, Infinity);
  }

  within(kind, from, to) {
    return this[kind].filter((mark) => mark.end >= from && mark.onset < to);
  }

  // The nearest that starts after `time`, or with a `direction` of -1 before it.
  nearest(kind, time, direction) {
    const distance = (mark) => direction * (mark.onset - time);
    return this[kind]
      .filter((mark) => distance(mark) > TOUCHING)
      .sort((a, b) => distance(a) - distance(b))[0];
  }

  heartRate(now) {
    const times = this.within("beat", now - HEART_SECONDS, Infinity)
      .map((beat) => beat.onset)
      .sort((a, b) => a - b);
    const intervals = times
      .slice(1)
      .map((time, n) => time - times[n])
      .sort((a, b) => a - b);
    return intervals.length > 1 ? Math.round(60 / intervals[intervals.length >> 1]) : null;
  }
}

export const badName = ({ text }) => (text ? `BAD_${text}` : "BAD");
export const isNote = ({ text }) => text.startsWith("Note/");
export const markerName = ({ text }) => text.replace(/^(Note|Comment)\//, "");
