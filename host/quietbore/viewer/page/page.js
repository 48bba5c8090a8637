// Starts the page, and keeps it in step with the recording.

import { connectControls } from "./controls.js";
import { makeDisplay } from "./display.js";
import { $, clockTime, setText } from "./dom.js";
import { get } from "./feed.js";
import { isWritingNote, showSettings, showTemplates } from "./operator.js";
import { Reader } from "./reader.js";
import { showAlerts, showLink } from "./status.js";

const LIVE_PAUSE_MS = 80,
  SLOW_PAUSE_MS = 1000,
  STALE_MS = 2000;

const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

function showTrouble(text) {
  setText("#banner", text);
  $("#banner").hidden = !text;
  document.body.classList.toggle("stale", Boolean(text));
}

async function firstAnswer() {
  for (;;) {
    const recording = await get("recording").catch(() =>
      showTrouble("Quietbore does not answer; see its terminal."),
    );
    if (recording) return recording;
    await sleep(SLOW_PAUSE_MS);
  }
}

const recording = await firstAnswer(),
  { live, rate } = recording;
const reader = new Reader(recording, makeDisplay(recording, displayChanged));
let nextMark = 0,
  advancedAt = performance.now(),
  lastAlert;

function displayChanged(key) {
  if (key === "montage") reader.page = 0;
  if (key === "seconds" && reader.from !== null) {
    const { cursor, from, drawn } = reader;
    if (cursor !== null && cursor >= from && cursor <= drawn?.span.to)
      reader.startAt(cursor - reader.display.seconds / 2);
    else reader.startAt(from);
  }
  update();
}

// A picture that has stopped must not pass for the present.
function update() {
  const isPaused = live && reader.from !== null,
    { last } = reader.held;
  const behind = clockTime(last - reader.span.to),
    isStale = document.body.classList.contains("stale");
  const [mode, kind] = isPaused
    ? [`Paused, ${behind} behind`, "warn"]
    : isStale
      ? ["Stopped", ""]
      : ["Live", "good"];
  setText("#mode", live ? mode : recording.signals[0] === "raw" ? "Raw, not cleaned" : "Review");
  $("#mode").className = live ? kind : recording.signals[0] === "raw" ? "warn" : "";
  setText("#time", clockTime(last));
  setText("#pause", isPaused ? "Go live" : "Pause");
  document.body.classList.toggle("paused", isPaused);
  for (const [id, isOn] of [
    ["#raw", reader.showsRaw],
    ["#details", !$("#panel").hidden],
    ["#pause", isPaused],
  ]) {
    $(id).ariaPressed = isOn;
  }
  reader.refresh();
}

// Takes the new marks and how far the samples reach, and gives the source's health.
async function hear() {
  for (;;) {
    const news = await get(`feed?since=${nextMark}`, live ? STALE_MS : undefined);
    if (news.instance !== recording.instance) {
      // cleaning has started again, or this is another recording
      if (!isWritingNote()) location.reload();
      throw new Error("another server answers");
    }
    nextMark = news.next;
    for (const mark of news.marks) reader.marks.add(mark);
    if (news.more) continue;
    if (news.stop / rate !== reader.held.last) advancedAt = performance.now();
    reader.held = { first: news.first / rate, last: news.stop / rate };
    return news.health;
  }
}

function troubleOf(health) {
  if (!health && !live)
    return "`quietbore view` has ended, so no more of the recording can be read.";
  if (!health) return "The recorder does not answer: the recording has ended, or see its terminal.";
  if (health.connected === false)
    return "The rack or amplifier does not answer. Check its cable and power.";
  if (live && !reader.held.last)
    return "Waiting for the first cleaned samples. The first run after installing takes longer.";
  if (live && performance.now() - advancedAt > STALE_MS) return "No new samples are coming.";
  return reader.trouble;
}

function showHealth(health) {
  showAlerts(health);
  if (health.alerts.at(-1) !== lastAlert && live && $("#panel").hidden)
    setText("#said", health.alerts.at(-1) ?? "");
  lastAlert = health.alerts.at(-1);
  if (!live) return;
  showLink(health, reader.marks.heartRate(reader.held.last));
  showSettings(health.settings);
}

async function follow() {
  for (;;) {
    const known = nextMark,
      health = await hear().catch(() => null);
    showTrouble(troubleOf(health));
    if (health) showHealth(health);
    if (live || nextMark !== known) update();
    await sleep(live && health && !document.hidden ? LIVE_PAUSE_MS : SLOW_PAUSE_MS);
  }
}

// What changes slowly in a recording that is under way.
async function followSlowly() {
  for (;;) {
    await sleep(SLOW_PAUSE_MS);
    // The marks must last as long as any samples that the page still has.
    reader.marks.forgetBefore(Math.min(reader.held.first, reader.tracks[0].first / rate));
    if (document.hidden || $("#panel").hidden || !reader.chosen) continue;
    reader.drawSpectrum();
    await showTemplates(reader.chosen.plus, recording.channels[reader.chosen.plus].name);
  }
}

document.title = `${recording.title} – Quietbore`;
document.body.classList.toggle("live", live);
setText("#title", recording.title);
$("#raw").hidden = recording.signals.length < 2;
await hear().catch(() => null);
if (recording.at !== null) reader.goTo(recording.at);
connectControls(reader, update);
new ResizeObserver(update).observe($("#chart"));
document.onvisibilitychange = $("#spectrum-section").ontoggle = update;
follow();
if (live) followSlowly();
