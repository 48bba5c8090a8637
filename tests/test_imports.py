"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
HOST = ROOT / "host" / "quietbore"
OTHERS = ("quietbore_sim", "quietbore_gateware", "quietbore_boards")

STAGES = "core config dsp heartbeat artifacts quality rack io"
# What each package may import, besides itself. All but `protocol` may import `util`.
ALLOWED = {
    "util": "",
    "core": "",
    "protocol": "",
    "config": "core protocol",
    "dsp": "core",
    "heartbeat": "core config dsp protocol firmware",
    "artifacts": "core config dsp",
    "quality": "core config dsp",
    "rack": "core config protocol heartbeat firmware",
    "io": "core config",
    "sources": "core config dsp protocol rack io",
    "outputs": "core config io",
    "pipeline": STAGES,
    "report": "core config dsp io",
    "offline": f"{STAGES} pipeline report",
    "viewer": "core config dsp io",
    "live": "core config dsp quality io sources outputs pipeline viewer",
    "stages": "core config artifacts rack",
    "api": f"{STAGES} pipeline report offline sources",
    "__init__": "api sources live",
}
ALLOWED["cli"] = " ".join([*ALLOWED, "firmware"])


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


def package_of(module):
    top, _, rest = module.partition(".")
    return {"quietbore": rest.partition(".")[0], "quietbore_firmware": "firmware"}.get(top, "")


@pytest.mark.parametrize("package", ALLOWED)
def test_each_package_of_the_host(package):
    allowed = {"", package, "util", *ALLOWED[package].split()}
    folder = HOST / package
    for path in sources(folder) if folder.is_dir() else [folder.with_suffix(".py")]:
        for name in imports(path):
            assert package_of(name) in allowed, f"{path} imports {name}"


def test_every_package_has_its_rule():
    assert {path.relative_to(HOST).parts[0].removesuffix(".py") for path in sources(HOST)} == set(
        ALLOWED
    )


def test_no_artifact_imports_another():
    for path in sources(HOST / "artifacts"):
        own = path.relative_to(HOST / "artifacts").parts[0].removesuffix(".py")
        for name in imports(path):
            if package_of(name) == "artifacts":
                assert name.split(".")[2] == own, f"{path} imports {name}"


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
