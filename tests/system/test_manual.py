"""The manual's examples run, and what it names is real, and its generated pages are current."""

import json
import os
import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import quietbore
from quietbore.cli import app
from quietbore.config.changes import flattened
from quietbore.config.setup import Setup, load_setup
from quietbore_sim.amplifier.playback import scan_playback
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import simulate_scan
from support import command
from support.live import RATE, marked, scan
from support.tutorial import Reader

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "docs/tutorials"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXT = "".join(page.read_text(encoding="utf-8") for page in PAGES)
CODE = ("benchmarks", "boards", "firmware", "gateware", "host", "sim", "tests")
SOURCES = [path for folder in CODE for path in (ROOT / folder).rglob("*.py")]
ONLY_PARSED = ("build", "flash", "ft232h", "doctor", "record", "simulate", "demo", "view")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = re.findall(r"^ *quietbore (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


# The others have tests of their own.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.parent != TUTORIALS and page.stem not in ("README", "stream")
    if commands(page) or blocks(page, "toml") or blocks(page, "python")
]


def run(words, capsys):
    target = words[-1] if words[-2:-1] == [">"] else None
    capsys.readouterr()
    assert command.quietbore(*(words[:-2] if target else words)) == 0, words
    if target:
        Path(target).write_text(capsys.readouterr().out, encoding="utf-8")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("loopback_lsl")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_examples(page, tmp_path, monkeypatch, capsys):
    """Those that need a rack or a toolchain are parsed here, and run by their own tests."""
    monkeypatch.chdir(tmp_path)
    for text in blocks(page, "toml"):
        Path("setup.toml").write_text(text, encoding="utf-8")
        assert load_setup("setup.toml") != Setup()
    samples, names = np.vstack([scan().samples.T, 1000 * scan().finger]), [*scan().names, "Finger"]
    command.write_brainvision(tmp_path / "scan.vhdr", samples, names, RATE)
    bids = tmp_path / "study/sub-01/eeg/sub-01_task-rest_eeg.vhdr"
    command.write_brainvision(bids, samples, names, RATE)
    Path("study/dataset_description.json").write_text("{}")
    Path("study.tcl").write_text("".join(blocks(page, "tcl")))
    for words in commands(page):
        if words[0] in ONLY_PARSED:
            parser = app.commands[words[0]]
            parser.make_context(words[0], words[1:], **app.context_settings)
        else:
            run([*words, *["--overwrite"] * ("-o" in words)], capsys)
    names = {"quietbore": quietbore, "raw": mne.io.read_raw("scan.vhdr", verbose="error")}
    for text in blocks(page, "python"):
        exec(text, names)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Where `quietbore demo` was run on a machine with no compiler, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    done = subprocess.run(
        [sys.executable, "-c", "from quietbore.cli import main; main()", "demo"],
        cwd=folder,
        env=os.environ | {"PATH": "", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


@pytest.fixture
def reader(demo, tmp_path, monkeypatch, capsys):
    """One who has just run the demo."""
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "reader"))
    with Reader(capsys, demo[1]) as reader, mne.use_log_level("INFO"):  # a page may change that
        yield reader


def test_the_demo(demo, reader, capsys):
    said = dict(line.split(": ", 1) for line in demo[1].splitlines())
    assert said["Gateware"].startswith("the bit-exact model (")
    assert said["True movement"].endswith("100% is marked")
    sidecar = json.loads(Path("quietbore-demo/scan.json").read_text(encoding="utf-8"))
    assert sidecar["decisions"]["attenuation"]["decibels"] > 25
    assert list(sidecar["roles"].values()) == ["eeg"] * 32 + ["ecg"]
    assert Path(said["Picture"]).read_bytes().startswith(b"\x89PNG")
    advised = [shlex.split(text)[1:] for label, text in said.items() if label.startswith("Next")]
    assert advised == commands(ROOT / "README.md")[1:]  # which its test runs
    assert command.quietbore("demo") == 1
    assert "exists" in capsys.readouterr().err


def test_the_readme(reader):
    raw = mne.io.read_raw("quietbore-demo/scan_raw.vhdr").crop(0, 15)
    reader.names |= {"quietbore": quietbore, "raw": raw}
    reader.follow(ROOT / "README.md")
    assert Path("quietbore-demo/report.html").exists()
    assert reader.names["cleaned"].ch_names == raw.ch_names


def test_cleaning_a_recording(reader):
    reader.follow(TUTORIALS / "clean-a-recording.md")
    cleaned = command.read("clean.vhdr").pick("T7").load_data().filter(1, None)
    assert 24 + cleaned.get_data(tmin=24, tmax=27).argmin() / 500 == pytest.approx(25.5, abs=0.1)
    assert json.loads(Path("average.json").read_bytes())["setup"]["pulse"]["method"] == "average"


def test_cleaning_with_mne(reader):
    reader.follow(TUTORIALS / "with-mne.md")
    reasons = {reason for reasons in reader.names["epochs"].drop_log for reason in reasons}
    assert reasons == {"BAD_movement"}


@pytest.mark.usefixtures("loopback_lsl")
def test_going_live(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with Reader(capsys) as reader:
        reader.follow(TUTORIALS / "go-live-from-an-amplifier.md")
    sent = scan_playback(40, 20)
    truth = simulate_scan(seconds=40, rate=5000, channels=20, realistic=True)
    for name, length in ("live", 200_000), ("again", 60_000):
        raw, cleaned = command.read(f"{name}_raw.vhdr"), command.read(f"{name}.vhdr")
        assert raw.ch_names == truth.names
        np.testing.assert_allclose(raw.get_data().T * 1e6, sent.read(0, length), atol=1e-6)
        triggers = truth.triggers[truth.triggers < length]
        assert command.samples_of(raw, "Response/R128") == triggers.tolist()
        late = cleaned.get_data()[:19, 4000:5900] * 1e6
        assert not marked(cleaned, "BAD_gradient/")[4000:5900].any()
        assert late.std() < (truth.clean + truth.pulse)[:, :19].std() < truth.gradient.std() / 5


def test_the_citation_is_of_this_release():
    assert f"\nversion: {quietbore.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_a_first_scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, source = TUTORIALS / "record-from-the-virtual-rack.md", ScanSource(scan(32, 8))
    Path("cap.toml").write_text(blocks(page, "toml")[0])
    assert load_setup("cap.toml").channels.names == source.names
    rack = VirtualRack(rate=RATE, inputs=8, core=ModelledCore(), mcu=start_mcu(False))
    with RackServer(rack, source, speed=None) as server:
        for words in commands(page)[1:]:  # the server stands for `simulate`
            run([server.url if "socket://" in word else word for word in words], capsys)
    assert command.read("offline.vhdr").n_times == 15_000
    assert Path("offline.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_every_key_that_the_manual_names_is_a_setting():
    keys = {key for key, _ in flattened(Setup())}
    tables = "|".join({key.partition(".")[0] for key in keys})
    named = set(re.findall(rf"`((?:{tables})\.[a-z_.]+)[` ]", TEXT))
    assert len(named) > 40
    assert {key for key in named if not key.endswith((".py", ".md"))} <= keys


def test_the_index_lists_every_page():
    docs = ROOT / "docs"
    listed = re.findall(r"\]\(([^)#]+)", (docs / "index.md").read_text(encoding="utf-8"))
    assert {docs / name for name in ["index.md", *listed]} == set(docs.rglob("*.md"))


def test_the_generated_pages_are_current():
    pages = runpy.run_path(str(ROOT / "docs/generate/__main__.py"))["pages"]()
    assert pages
    for path, text in pages.items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


def test_every_path_that_the_manual_names_exists():
    paths = set(re.findall(rf"(?<![\w/.-])(?:{'|'.join(CODE)})/[\w/.-]*[\w/]", TEXT))
    assert len(paths) > 20
    assert not {path for path in paths if not (ROOT / path).exists()}
    assert set(re.findall(r"`(\w+\.py)`", TEXT)) <= {path.name for path in SOURCES}


def test_every_page_that_the_code_names_exists():
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    pages = set(re.findall(r"docs/[\w/-]+\.md", code))
    assert pages
    assert not {page for page in pages if not (ROOT / page).exists()}


def test_every_module_and_class_that_the_manual_names_exists():
    for name in set(re.findall(r"`(quietbore(?:_\w+)?(?:\.\w+)+)", TEXT)) - {"quietbore.bit"}:
        pkgutil.resolve_name(name)
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    named = set(re.findall(r"`([A-Z][a-z]\w+)`", TEXT))
    # Not every such word is a class: a channel's, a marker's or a header's name is in a string.
    known = set(re.findall(r"""(?:class |import |[\w(]\.|["'(|])([A-Z]\w+)""", code))
    assert len(named) > 10
    assert named - known <= {"Volume"}  # which a pattern matches in any case


def test_the_architecture_has_the_rule_of_imports():
    allowed = runpy.run_path(str(ROOT / "tests/test_imports.py"))["ALLOWED"]
    page = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\|([^|]*)\|$", page, re.MULTILINE)
    rules = {name: rule.split() for name, rule in allowed.items() if name != "__init__"}
    assert {name: rule.replace(",", "").split() for name, rule in rows} == rules | {"cli": ["any"]}
