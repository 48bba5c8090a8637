"""The lead field against MNE's sphere model, and where the electrodes come from."""

import mne
import numpy as np
import pytest

from quietbore.core.layout import find_layout
from quietbore.dsp import head_model as model
from quietbore.io.recording import Recording

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def test_the_lead_field_is_mnes():
    head = model.head_model(find_layout(500, NAMES))
    info = mne.create_info(NAMES, 500, "eeg")
    places = dict(zip(NAMES, 0.095 * head.electrodes, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    radii, sigmas = (model.BRAIN_RADIUS, model.SKULL_RADIUS, 1), (1, model.SKULL_CONDUCTIVITY, 1)
    sphere = mne.make_sphere_model((0, 0, 0), 0.095, None, radii, sigmas, verbose="error")
    where = {"rr": 0.095 * head.places, "nn": np.tile([0, 0, 1.0], (len(head.places), 1))}
    sources = mne.setup_volume_source_space(pos=where, verbose="error")
    theirs = mne.make_forward_solution(info, None, sources, sphere, verbose="error")["sol"]["data"]
    theirs -= theirs.mean(axis=0)
    ours = head.lead_field.reshape(len(NAMES), -1)
    assert ours / ours.std() == pytest.approx(theirs / theirs.std(), abs=0.03, rel=0.02)


def test_positions_serve_where_names_say_nothing():
    named = model.head_model(find_layout(500, NAMES))
    names = [f"E{n}" for n in range(len(NAMES))]
    raw = mne.io.RawArray(np.zeros((19, 10)), mne.create_info(names, 500, "eeg"), verbose="error")
    assert model.head_model(Recording(raw).layout) is None
    places = dict(zip(names, 0.088 * named.electrodes + [0, 0.01, 0.04], strict=True))
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    placed = model.head_model(Recording(raw).layout)
    assert placed.electrodes == pytest.approx(named.electrodes, abs=1e-5)


def test_names_as_files_spell_them():
    head = model.head_model(find_layout(500, [*NAMES, "Fc5.", "EEG T3-REF", "cz-A1", "X1"]))
    assert head.placed.tolist() == [True] * 22 + [False]
    assert head.electrodes[20] == pytest.approx(head.electrodes[NAMES.index("T7")])
    assert not head.lead_field[22].any()
