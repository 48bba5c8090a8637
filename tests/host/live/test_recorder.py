"""Recording from a source that is not the rack."""

import json
import time
from functools import partial

import numpy as np
import pytest

import quietbore
from quietbore.config.pulse import PulseSettings
from quietbore.config.setup import Setup
from quietbore.config.stream import StreamSettings
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import Event, Kind
from quietbore.core.layout import find_layout
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.sources.auxiliary import AuxiliaryChannel
from quietbore.sources.source import Episode, Source, SourceLost
from quietbore.util.errors import QuietboreError
from quietbore.util.log import log_beside
from support.live import broken_chain, chain_after, marks, read

RATE, STEP = 500, 20
SCALES = np.array([0.1, 0.5, 10.0])
WAVE = np.sin(2 * np.pi * 5 * np.arange(4 * RATE) / RATE)[:, None] * [400, 80, 4]
SETUP = Setup(pulse=PulseSettings(method="none"), stream=StreamSettings(rda_port=0))


class MemorySource(Source):
    """Plays an array, less the `lost` samples, with a stimulus, a fault and a slow channel."""

    layout, scales = find_layout(RATE, ("Cz", "Pz", "Oz")), SCALES

    def __init__(self, samples, *, lost=()):
        self._samples = samples.astype(np.float32)
        self.auxiliary = [AuxiliaryChannel("Belt", "Breath", "ARU", RATE)]
        self._starts = [at for at in range(0, len(samples), STEP) if at not in lost]

    def prepare(self, session):
        self._session = session

    def start(self):
        self.auxiliary[0].add(0, 7)

    def read(self):
        if not self._starts:
            raise SourceLost("the array has ended")
        start, self.arrived = self._starts.pop(0), time.perf_counter()
        events = [Event(Kind.STIMULUS, 105, 105, 3)] * (start == 100)
        return Block.of(start, self._samples[start : start + STEP], events)

    def change(self, change):
        raise AssertionError("there is no monitor to ask for one")

    def stop(self):
        self._session.warn("The battery is low.")
        self._session.mark(Episode("Amplifier", "low battery", 200, 300))
        return []

    def diagnostics(self):
        return Diagnostics({"amplifier": "memory"})


def record(folder, source, seconds, **options):
    with log_beside(folder / "a.vhdr"):
        recorder = Recorder(source, SETUP, folder / "a.vhdr", False, **options)
        recorder.run(seconds, lambda _: True)
    sidecar = json.loads((folder / "a.json").read_text())
    return read(folder / "a_raw.vhdr"), read(folder / "a.vhdr"), sidecar


def test_each_channel_has_its_own_scale(tmp_path):
    raw, cleaned, sidecar = record(tmp_path, MemorySource(WAVE), 3.01)
    for recording in raw, cleaned:
        microvolts = recording.get_data(["Cz", "Pz", "Oz"]).T * 1e6
        np.testing.assert_allclose(microvolts, WAVE[:1505] * SCALES, atol=1e-4)
        assert recording.get_data("Breath")[0].tolist() == [7] * 501 + [-1] * 1004
        assert marks(recording, "Stimulus/S  3") == [(105, 1)]
        assert marks(recording, "Amplifier/low battery") == [(200, 100)]
        assert marks(recording, "Belt/no Breath")
    assert sidecar["decisions"]["amplifier"] == "memory"
    assert "At 3.0 s: The battery is low." in sidecar["warnings"]
    assert not (tmp_path / "a.log").exists()


def test_time_stays_true_over_a_gap_and_a_lost_source_leaves_whole_files(tmp_path):
    raw, cleaned, sidecar = record(tmp_path, MemorySource(WAVE, lost=range(600, 700)), None)
    for recording in raw, cleaned:
        assert marks(recording, "BAD_missing/") == [(600, 100)]
        np.testing.assert_allclose(
            recording.get_data("Cz")[0, 700:] * 1e7, WAVE[700:, 0], atol=1e-3
        )
    assert marks(raw, "New Segment/") == [(700, 1)]
    assert "Recording ended early, at 4.0 s: the array has ended." in sidecar["warnings"]


def test_an_outlet_that_fails_is_dropped_and_leaves_its_traceback(tmp_path):
    options = {"chain": partial(broken_chain, "outlet"), "servers": Servers(rda=True)}
    _, cleaned, sidecar = record(tmp_path, MemorySource(WAVE), 1, **options)
    assert cleaned.n_times == RATE
    assert "RDA failed (division by zero)" in " ".join(sidecar["warnings"])
    assert (tmp_path / "a.log").read_text().count("in divide_by_zero") == 1


def test_a_cleaning_process_that_cannot_start_leaves_its_traceback(tmp_path):
    with pytest.raises(QuietboreError, match="did not start"):
        chain = partial(broken_chain, "start")
        record(tmp_path, MemorySource(WAVE), 1, chain=chain, wait_for_cleaning=True)
    assert "in broken_chain" in (tmp_path / "a.log").read_text()


def test_cleaning_that_fails_to_start_after_the_source_costs_no_raw_sample(tmp_path):
    chain = partial(broken_chain, "setup")
    raw, cleaned, sidecar = record(tmp_path, MemorySource(WAVE), 1, chain=chain)
    np.testing.assert_allclose(raw.get_data("Cz")[0] * 1e7, WAVE[:RATE, 0], atol=1e-3)
    assert marks(cleaned, "BAD_missing/") == [(0, RATE)]
    assert "Cleaning cannot start: the filter is gone." in " ".join(sidecar["warnings"])


def test_the_raw_file_starts_before_cleaning_which_then_misses_nothing(tmp_path, monkeypatch):
    """All of it arrives, far past the usual limit, before the stages exist."""
    monkeypatch.setattr("quietbore.live.process.BACKLOG_BYTES", 1000)
    monkeypatch.setattr("quietbore.live.pipe.BUFFER_BYTES", 4096)
    gate, told, clients = tmp_path / "gate", {}, []

    class Gated(MemorySource):
        def start(self):
            clients.append(quietbore.listen(port=int(told["RDA"].split(":")[1])))

        def stop(self):
            deadline = time.monotonic() + 60
            while not (tmp_path / "a_raw.eeg").stat().st_size:
                assert time.monotonic() < deadline
                time.sleep(0.01)
            gate.touch()
            return []

    source = Gated(WAVE)
    source.auxiliary = []
    options = {"chain": partial(chain_after, gate), "servers": Servers(rda=True)}
    _, cleaned, sidecar = record(tmp_path, source, 4, notify=told.__setitem__, **options)
    assert not sidecar["warnings"]
    for samples in cleaned.get_data().T * 1e6, np.vstack([each.samples for each in clients[0]]):
        np.testing.assert_allclose(samples, WAVE * SCALES, atol=1e-4)


def test_a_cleaning_process_that_dies_leaves_its_traceback(tmp_path):
    raw, _, sidecar = record(tmp_path, MemorySource(WAVE), 1, chain=partial(broken_chain, "end"))
    assert raw.n_times == RATE
    assert "The cleaning process has died" in " ".join(sidecar["warnings"])
    assert "KeyError: 'at the end'" in (tmp_path / "a.log").read_text()
