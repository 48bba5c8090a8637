"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OTHERS = ("quietbore_sim", "quietbore_gateware", "quietbore_boards")

# Each part of the host may import itself, and those on the lines above its own.
LAYERS = [
    {"errors", "heap", "processes", "protocol"},
    {"stages"},
    {"device", "outputs.settings", "files.text", "summary"},
    {"settings"},
    {"changes"},
    {"files"},
    {"live.chain", "report"},
    {"live.messages"},
    {"outputs", "monitor", "cleaning"},
    {"live", "heartbeats", "library", "task"},
    {"recorder", "batch"},
    {"cli", "__init__"},
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def imports(path, *, eager=False):
    """The project's modules that a file imports; if `eager`, outside its functions only."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in tree.body if eager else ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("quietbore"))


def sources(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    return paths


def part_of(module):
    words = module.split(".")[1:]
    return ".".join(words[:2]) if ".".join(words[:2]) in LEVELS else words[0]


def test_the_hosts_layers():
    for path in sources("host"):
        own = part_of(".".join(path.relative_to(ROOT / "host").with_suffix("").parts))
        for name in imports(path):
            if name.startswith("quietbore.") and part_of(name) != own:
                assert LEVELS[part_of(name)] < LEVELS[own], f"{path} imports {name}"


def test_only_commands_reach_the_simulator_and_the_hardware_and_only_when_run():
    for path in sources("host"):
        for name in imports(path, eager=path.parent.name == "cli"):
            assert not name.startswith(OTHERS), f"{path} imports {name}"


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("host/quietbore/protocol", ("quietbore.protocol",)),
        ("firmware", ("quietbore_firmware",)),
        ("gateware", ("quietbore_gateware", "quietbore.protocol")),
    ],
)
def test_what_stands_alone(folder, allowed):
    for path in sources(folder):
        for name in imports(path):
            assert name.startswith(allowed), f"{path} imports {name}"
