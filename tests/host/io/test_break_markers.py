"""Each format's way of marking a break in time."""

import numpy as np
import pytest

from quietbore.io.breaks import find_breaks
from quietbore.io.events import Annotation
from quietbore.io.recording import Recording
from support.command import write_brainvision


def spans(*annotations):
    return [each[:2] for each in find_breaks([Annotation(*a) for a in annotations], 100, 1000)]


def breaks_of(recording):
    return [
        at for at, _, _ in find_breaks(recording.annotations(), recording.rate, recording.length)
    ]


@pytest.mark.parametrize(
    "text",
    ["New Segment/", "EDGE boundary", "BAD boundary/", "boundary", "Comment/boundary", "-99"],
)
def test_a_boundary_covers_no_sample(text):
    assert spans((text, 0), (text, 2.0, 3.0), (text, 4.025), (text, 10)) == [(200, 200), (403, 403)]


def test_other_markers_are_no_breaks():
    texts = "edge_left", "Stimulus/boundary", "boundary cue", "BAD_blink", "99"
    assert spans(*((text, 2.0, 3.0) for text in texts)) == []


def test_a_gap_is_a_break_unless_the_recorder_went_on_through_it():
    assert spans(("BAD_missing/", 2, 1.0)) == []
    assert spans(("BAD_missing/", 2, 1.01)) == [(200, 301)]
    assert spans(("BAD_missing/", 2, 0.1), ("New Segment/", 2.1)) == [(200, 210)]
    skips = ("BAD_ACQ_SKIP", 0, 0.1), ("BAD_ACQ_SKIP", 8, 1), ("BAD_ACQ_SKIP", 8.5, 9)
    assert spans(*skips, ("boundary", 8.2)) == [(0, 10), (800, 1000)]


def test_a_new_segment_that_is_the_first_marker_outlives_replaced_events(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr")
    path.with_suffix(".vmrk").write_text("[Marker Infos]\nMk1=New Segment,,601,1,0\nMk2=A,b,9\n")
    recording = Recording.open(path)
    for events in [], [Annotation("New Segment/", 1.2)]:
        recording.annotate([Annotation("go", 0.5), *events], replace=True)
        assert [each[:2] for each in recording.annotations()] == [
            ("go", 0.5),
            ("New Segment/", 1.2),
        ]


@pytest.mark.parametrize(("kind", "width"), [("EDF", 2), ("BDF", 3)])
def test_markers_after_a_gap_in_edf_stay_on_their_samples(tmp_path, kind, width):
    starts = [0.25, 0.75, 8.0, 8.5, 3600.0, 3600.5]
    lists = {
        0: "+3600.7\x14early\x14\0",
        1: "+1.0\x157.25\x14long\x14\0",
        2: "+5\x14in the gap\x14\0+8.1\x14één\x14two@@Cz\x14\0",
    }
    fields = [("0", 8), ("X X X X", 80), ("Startdate X X X X", 80), ("01.01.20", 8)]
    fields += [("00.00.00", 8), (768, 8), (f"{kind}+D", 44), (6, 8), (0.5, 8), (2, 4)]
    columns = [("Cz", f"{kind} Annotations", 16), ("", "", 80), ("uV", "", 8)]
    columns += [(-999, -1, 8), (999, 1, 8), (-999, -32768, 8), (999, 32767, 8)]
    columns += [("", "", 80), (50, 40, 8), ("", "", 32)]
    fields += [(value, size) for *values, size in columns for value in values]
    content = "".join(str(value).ljust(size) for value, size in fields).encode()
    for record, start in enumerate(starts):
        content += b"".join((50 * record + n).to_bytes(width, "little") for n in range(50))
        content += f"+{start}\x14\x14\0{lists.get(record, '')}".encode().ljust(40 * width, b"\0")
    (path := tmp_path / f"a.{kind.lower()}").write_bytes(content)

    recording = Recording.open(path)
    np.testing.assert_allclose(recording.read(0, 300)[:, 0], np.arange(300), atol=1e-6)
    assert (breaks_of(recording), recording.warnings) == ([100, 200], [])
    found = {text: (round(100 * at), round(100 * n)) for text, at, n in recording.annotations()}
    expected = {"long": (75, 50), "in the gap": (100, 0), "één": (110, 0), "two": (110, 0)}
    assert found.items() > {**expected, "early": (270, 0)}.items()


def test_neuroscans_pauses_lie_at_the_steps_in_its_samples(public_data):
    recording = Recording.open(public_data / "formats" / "blocked_v3.cnt")
    steps = np.abs(np.diff(recording.read(0, recording.length), axis=0)).sum(axis=1)
    breaks = np.array(breaks_of(recording))
    around = [steps[breaks - 1 + shift].mean() for shift in range(-9, 10)]
    assert (len(breaks) > 5, np.argmax(around)) == (True, 9)
    assert breaks_of(Recording.open(public_data / "formats" / "scan41_short.cnt")) == []
