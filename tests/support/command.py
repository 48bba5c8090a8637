"""Running `quietbore` in this process, and small recordings to run it on."""

import datetime
import sys
from unittest import mock

import mne
import numpy as np
import pybv
import pytest

from quietbore.cli import main

DATE = datetime.datetime(2021, 3, 4, 5, 6, 7, tzinfo=datetime.UTC)


def quietbore(*arguments):
    """The exit status."""
    with (
        mock.patch.object(sys, "argv", ["quietbore", *map(str, arguments)]),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return stop.value.code


def read(path):
    return mne.io.read_raw(path, verbose="error")


def waves(length=1503, channels=3, seed=0):
    """Smooth microvolts, of shape (channel, time), that hold no artifact."""
    steps = np.random.default_rng(seed).standard_normal((channels, length + 19))
    return np.array([np.convolve(row, np.hanning(20), "valid") for row in steps]) * 5


def write_brainvision(path, microvolts=None, names=("Cz", "Pz", "ECG"), rate=500, markers=(7, 700)):
    events = [{"onset": at, "description": 5, "type": "Stimulus"} for at in markers]
    pybv.write_brainvision(
        data=(waves() if microvolts is None else microvolts) * 1e-6,
        sfreq=rate,
        ch_names=list(names),
        fname_base=path.stem,
        folder_out=path.parent,
        events=events or None,
        meas_date=DATE,
    )
    return path


def samples_of(raw, text):
    found = raw.annotations
    onsets = found.onset[found.description == text] - raw.first_time
    return np.rint(onsets * raw.info["sfreq"]).astype(int).tolist()
