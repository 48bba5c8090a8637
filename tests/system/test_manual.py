"""The manual's examples run, and what it names is real, and its generated pages are current."""

import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import mne
import numpy as np
import pytest

import quietbore
from quietbore.cli import app
from quietbore.config.changes import flattened
from quietbore.config.setup import Setup, load_setup
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from support import command
from support.live import RATE, scan

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXT = "".join(page.read_text(encoding="utf-8") for page in PAGES)
CODE = ("benchmarks", "boards", "firmware", "gateware", "host", "sim", "tests")
SOURCES = [path for folder in CODE for path in (ROOT / folder).rglob("*.py")]
NEEDS_HARDWARE = ("build", "flash", "ft232h", "doctor", "record", "simulate", "demo", "view")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = re.findall(r"^ *quietbore (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [shlex.split(line.replace(" &", " "), comments=True) for line in lines]


# Those two pages have their own tests against the virtual rack.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.stem not in ("record-from-the-virtual-rack", "stream")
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
        if words[0] in NEEDS_HARDWARE:
            parser = app.commands[words[0]]
            parser.make_context(words[0], words[1:], **app.context_settings)
        else:
            run([*words, *["--overwrite"] * ("-o" in words)], capsys)
    names = {"quietbore": quietbore, "raw": mne.io.read_raw("scan.vhdr", verbose="error")}
    for text in blocks(page, "python"):
        exec(text, names)


def test_a_first_scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, source = ROOT / "docs/tutorials/record-from-the-virtual-rack.md", ScanSource(scan(32, 8))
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
