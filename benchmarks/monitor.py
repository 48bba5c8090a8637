"""Print the table in validation.md: what the monitor costs the stream, and how smoothly it draws.

With `--pictures FOLDER` it saves pictures of the monitor instead. It needs what `live.py` does,
and Playwright with Chromium.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from live import SETTLED_SECONDS, SPAWN, described, processing
from playwright.sync_api import sync_playwright
from tape import Tape, TapeRack, new_rack

from quietbore.config.channels import ChannelSettings
from quietbore.config.rack import RackSettings
from quietbore.config.setup import Setup
from quietbore.io.brainvision import BrainVisionWriter
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.rack.source import RackSource
from quietbore_sim.rack.front_end import Faults
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan

CHANNELS, SECONDS = 64, 32
QUIET = ["--disable-background-networking", "--disable-component-update"]
INTERVALS = """async (seconds) => {
    const frame = () => new Promise(requestAnimationFrame), times = [await frame()];
    while (times.at(-1) < times[0] + 1000 * seconds) times.push(await frame());
    return times.slice(1).map((time, n) => time - times[n]);
}"""
# From a key that changes every trace until the frame after the one that shows it.
REDRAW = """async (key) => {
    const frame = () => new Promise(requestAnimationFrame), began = await frame();
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    await frame();
    await frame();
    return performance.now() - began;
}"""


@contextlib.contextmanager
def browsing():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        yield browser.new_page(viewport={"width": 1440, "height": 900})


def show(page, url):
    page.goto(url)
    page.wait_for_selector("#chart[data-from]")


def wait_until(page, seconds):
    while page.inner_text("#time") < f"{seconds // 60}:{seconds % 60:02}":
        time.sleep(0.5)


def watch(pipe, url, with_raw):
    """Show every channel, and send back the intervals of the frames and a whole page's time."""
    with browsing() as page:
        show(page, url)
        page.select_option("#rows", "64")
        if with_raw:
            page.click("#raw")
        pipe.send(None)
        wait_until(page, SETTLED_SECONDS)
        intervals = page.evaluate(INTERVALS, SECONDS - SETTLED_SECONDS)
        pipe.recv()  # whole pages are timed once the stream has been
        redraws = [page.evaluate(REDRAW, key) for key in ["ArrowUp", "ArrowDown"] * 5]
        pipe.send((intervals, redraws))


def busy_seconds():
    """Of the cleaning process and of Chromium so far."""
    children = psutil.Process().children(recursive=True)
    ours = [
        sum(sum(each.cpu_times()[:2]) for each in children if word in " ".join(each.cmdline()))
        for word in ("forkserver", "chromium")
    ]
    return np.array(ours)


def shares():
    """Those two in percent of a core, while every stage is at work."""
    time.sleep(SETTLED_SECONDS)
    before, seconds = busy_seconds(), SECONDS - SETTLED_SECONDS - 2
    time.sleep(seconds)
    return 100 * (busy_seconds() - before) / seconds


def measure(folder, tape, name, *, monitor=True, page=False, with_raw=False):
    (ours, theirs), timer, timing = SPAWN.Pipe(), ThreadPoolExecutor(1), []

    def notify(label, text):
        if label == "Monitor" and page:
            SPAWN.Process(target=watch, args=(theirs, text, with_raw)).start()
            ours.recv()
        if label == "Recording":
            timing.append(timer.submit(shares))

    rack, servers = TapeRack(tape, SECONDS, paced=True), Servers(lsl=True, monitor=monitor)
    delays, filtering, stolen = processing(rack, folder, SECONDS, servers=servers, notify=notify)
    frames = ""
    if page:
        ours.send(None)
        intervals, redraws = ours.recv()
        median, most = np.quantile(intervals, [0.5, 0.99])
        frames = (
            f"median {median:.1f} ms, 99th percentile {most:.1f} ms, longest {max(intervals):.0f} "
            f"ms; a whole page {np.median(redraws):.0f} ms"
        )
    load = "cleaning {:.0f}%, Chromium {:.0f}%".format(*timing[0].result())
    print(f"| {name} | {described(filtering + delays, stolen)} | {load} | {frames} |", flush=True)


def take_pictures(url, folder):
    with browsing() as page:
        show(page, url)
        page.select_option("#montage", "longitudinal")
        wait_until(page, 32)
        page.keyboard.press("n")
        page.keyboard.insert_text("eyes closed")
        page.keyboard.press("Enter")
        wait_until(page, 38)
        page.screenshot(path=folder / "monitor.png")
        page.select_option("#montage", "referential")
        page.select_option("#rows", "64")
        page.select_option("#sensitivity", "20")
        for section in "gradient", "pulse":
            page.click(f"#{section} summary")
        wait_until(page, 42)
        page.locator("#pulse").scroll_into_view_if_needed()
        page.screenshot(path=folder / "monitor-64.png")
        page.set_viewport_size({"width": 400, "height": 860})
        show(page, url)
        time.sleep(1.5)
        page.screenshot(path=folder / "monitor-narrow.png", full_page=True)


def pictures(scratch, folder):
    scan = simulate_scan(
        seconds=90,
        rate=1000,
        channels=CHANNELS,
        runs=[Run(6, 40, tr=2.0, slices=32)],
        head_movements=[35],
        realistic=True,
        rack=True,
    )
    source, rack = ScanSource(scan), new_rack(CHANNELS, scan.rate)
    kilohms = np.random.default_rng(0).lognormal(1.8, 0.5, CHANNELS)
    rack.front_end.faults = Faults(electrode_kilohms=dict(enumerate(kilohms)))
    setup = Setup(ChannelSettings(source.names), rack=RackSettings(lead_off=True))
    browsers = []

    def notify(label, text):
        if label == "Monitor":
            browsers.append(SPAWN.Process(target=take_pictures, args=(text, folder)))
            browsers[0].start()

    with RackServer(rack, source) as server, Connection(open_port(server.url)) as connection:
        Recorder(
            RackSource(connection, setup, impedances=True),
            setup,
            scratch / "scan.vhdr",
            False,
            servers=Servers(monitor=True),
            notify=notify,
        ).run(88, lambda _: browsers[0].is_alive())


def opening(folder, rate=5000, seconds=3600):
    """An hour's files hold 20 s of noise at the time that is opened, and a hole elsewhere."""
    names, at = [f"E{n}" for n in range(CHANNELS)], seconds // 2
    for name, its_rate in ("hour_raw.vhdr", rate), ("hour.vhdr", 500):
        with BrainVisionWriter(folder / name, names, its_rate) as writer:
            for second in range(0, seconds, 2):
                writer.mark("Scanner", "Trigger", second * its_rate)
        with writer.paths[2].open("r+b") as data:
            data.truncate(4 * CHANNELS * its_rate * seconds)
            for second in 0, at - 10:
                data.seek(4 * CHANNELS * its_rate * second)
                noise = np.random.default_rng(0).normal(0, 10, (20 * its_rate, CHANNELS))
                data.write(noise.astype("<f4").data)
    words = "view", folder / "hour.vhdr", "--raw", folder / "hour_raw.vhdr", "--at", str(at)
    command = [sys.executable, "-c", "from quietbore.cli import main; main()", *words]
    with browsing() as page:
        began = time.perf_counter()
        with subprocess.Popen([*command, "--no-browser"], stdout=subprocess.PIPE) as process:
            show(page, next(line for line in process.stdout if b"Page" in line).split()[1].decode())
            print(
                f"\n`view` shows an hour's page {time.perf_counter() - began:.1f} s after its start"
            )
            process.terminate()


def table(folder):
    tape = Tape.of(CHANNELS, SECONDS)
    print(f"| {CHANNELS} channels at 8 kHz | latency | of a core | frames |\n{'| --- ' * 4}|")
    measure(folder, tape, "no monitor", monitor=False)
    measure(folder, tape, "monitor, with no page open")
    measure(folder, tape, "page open", page=True)
    measure(folder, tape, "page open, with raw behind", page=True, with_raw=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:2] == ["--pictures"]:
            pictures(Path(scratch), Path(sys.argv[2]))
        else:
            table(Path(scratch))
            opening(Path(scratch))
