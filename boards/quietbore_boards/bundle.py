"""The firmware as it goes onto the Pico."""

import shutil
from pathlib import Path

import quietbore_firmware
from quietbore_boards.tools import run_tool

PACKAGE = Path(quietbore_firmware.__file__).parent
NOT_MODULES = {"hints.py", "main.py"}  # one is for mypy alone, and MicroPython runs one as source


def _modules() -> dict[Path, Path]:
    """Each module's source, by its place in the bundle."""
    sources = sorted(path for path in PACKAGE.rglob("*.py") if path.name not in NOT_MODULES)
    return {path.relative_to(PACKAGE.parent).with_suffix(".mpy"): path for path in sources}


def bundle_files() -> list[Path]:
    return [*_modules(), Path("main.py")]


def write_bundle(folder: Path) -> None:
    """Compile the package for the RP2040, so that the Pico spends no heap on compiling it."""
    for target, source in _modules().items():
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        name = target.with_suffix(".py").as_posix()  # in tracebacks, for this machine's path
        run_tool("mpy-cross", ["-march=armv6m", "-s", name, "-o", str(target), str(source)], folder)
    installed = PACKAGE / "main.py"  # a checkout keeps it beside the package
    main = installed if installed.exists() else PACKAGE.with_name("main.py")
    shutil.copyfile(main, folder / "main.py")
