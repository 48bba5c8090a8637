"""What has been released keeps working: names, arguments, options, settings and stored keys."""

import dataclasses
import importlib
import inspect

import numpy as np
import pytest

import quietbore
from quietbore.cli import app
from quietbore.config.setup import Setup

NAMES = {
    "quietbore": "Cleaner QuietboreError __version__ clean listen",
    "quietbore.protocol": "FULL_SCALE VERSION Flag Register",
    "quietbore.stages.canceller": "Canceller GradientSettings Retract",
}
OPTIONS = {
    "demo": "-o --output --seconds --overwrite",
    "clean": "-o --output --live --engine --rate --setup --overwrite --report --jobs --format "
    "--events --replace-events --beats --ev2-seconds",
    "beats": "-o --output --source --channel --setup --overwrite --ev2-seconds",
    "events": "-o --output --ev2-seconds --setup --overwrite",
    "defaults": "",
    "record": "--from --port -o --output --seconds --rate --setup --overwrite --lsl --rda "
    "--monitor --report --names --impedances",
    "view": "--raw --at --listen --no-browser",
    "simulate": "--replay --seconds --channels --speed --listen --as --name --network",
    "build": "--board -o --output --seed --overwrite",
    "flash": "--only --pico-port",
    "doctor": "--port --wait --setup",
}
# Raw recordings hold these keys as markers, and sidecars hold them all.
SETTINGS = {
    "input": "cnt_bits",
    "channels": "names ecg",
    "gradient": "marker duration_ms start_offset_ms mode slices continuous averages window "
    "shift_limit correlation_threshold trigger trigger_channel trigger_microvolts refractory_ms "
    "skip",
    "beats": "method threshold_microvolts direction refractory_ms",
    "pulse": "method beats beats_from preparation components field_tesla",
    "pulse.ica": "refit_seconds load",
    "pulse.maglink": "trigger code trigger_channel threshold_microvolts direction refractory_ms "
    "filter filter_hz filter_db_per_octave epoch_ms averages average_file dilate correlate "
    "correlation_channel correlation_ms shift_limit correlation_percent classes remove_rejected "
    "insert_events skip blink_channel blink_microvolts",
    "output": "rate low_pass_hz low_latency",
    "rack": "rate gain input lead_off clock trigger_input trigger_invert trigger_toggle "
    "trigger_stretch_us trigger_edge trigger_filter_ns oximeter reconnect_seconds",
    "stream": "lsl_name lsl_scope rda_address rda_port monitor_port",
}


@pytest.mark.parametrize("module", NAMES)
def test_names(module):
    imported = importlib.import_module(module)
    for name in NAMES[module].split():
        assert name in imported.__all__
        assert getattr(imported, name) is not None


@pytest.mark.parametrize(
    ("function", "defaults"),
    [
        ("clean", {"live": False, "rate": None, "setup": None}),
        ("listen", {"host": "127.0.0.1", "port": 51244, "wait": 30.0}),
    ],
)
def test_arguments(function, defaults):
    parameters = inspect.signature(getattr(quietbore, function)).parameters
    assert {name: parameters[name].default for name in defaults} == defaults


@pytest.mark.parametrize("command", OPTIONS)
def test_options(command):
    parameters = app.commands[command].params
    assert set(OPTIONS[command].split()) <= {name for each in parameters for name in each.opts}


@pytest.mark.parametrize("table", SETTINGS)
def test_settings(table):
    values = dataclasses.asdict(Setup())
    for part in table.split("."):
        values = values[part]
    assert set(SETTINGS[table].split()) <= set(values)


def test_stored_keys():
    from quietbore.core.diagnostics import BadSpan, Diagnostics, Mark, SourceStatus

    assert set(vars(Diagnostics())) >= {"decisions", "notes", "warnings", "bad", "marks"}
    assert vars(BadSpan("pulse", 1, 2)) == {"reason": "pulse", "onset": 1, "duration": 2}
    assert vars(Mark("Pulse/R", 1)) == {"text": "Pulse/R", "onset": 1}
    assert set(vars(SourceStatus())) >= {
        "connected",
        "clock",
        "locked",
        "leads_off",
        "spo2",
        "alerts",
    }


def test_a_program_that_runs_the_canceller():
    old = importlib.import_module("quietbore.stages.block")
    stages = importlib.import_module("quietbore.stages.canceller")
    layout = old.Layout(4000.0, ("Cz", "ECG"), (0,), 1)
    artifact = np.tile(np.random.default_rng(0).normal(0, 1000, (2000, 2)), (12, 1))
    triggers = [old.Event(old.Kind.TRIGGER, at, at) for at in range(0, len(artifact), 2000)]
    block = old.Block(0, artifact, np.zeros(len(artifact), np.uint8), tuple(triggers))
    block = stages.Canceller(layout, stages.GradientSettings(averages=4)).process(block, final=True)
    block = stages.Retract(layout).process(block, final=True)
    assert (block.flags[-2000:] & quietbore.protocol.Flag.CORRECTED).all()
    assert block.samples[-2000:].std() < 50
