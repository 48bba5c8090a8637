"""What `doctor` measured of each port's link, kept on this computer."""

import json
from pathlib import Path

import platformdirs

from quietbore.util.atomic import write_atomic

VERSION = 1


def store_path() -> Path:
    return platformdirs.user_state_path("quietbore") / "link-rates.json"


def measured_rate(port: str, nominal: int) -> int | None:
    """Bytes a second. The `nominal` rate tells a board's two links apart under one port name."""
    rate = _load().get(f"{port} {nominal}")
    return rate if type(rate) is int and 0 < rate <= nominal else None


def store_rate(port: str, nominal: int, rate: int) -> None:
    rates = _load() | {f"{port} {nominal}": rate}
    store_path().parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps({"version": VERSION, "rates": rates}, indent=2)
    write_atomic(store_path(), text, overwrite=True)


def _load() -> dict[str, object]:
    """A file that cannot be read counts as no measurement, of which `record` warns."""
    try:
        stored = json.loads(store_path().read_bytes())
        return dict(stored["rates"]) if stored["version"] == VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
