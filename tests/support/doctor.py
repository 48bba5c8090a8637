"""Running `doctor` on less of the memory and of the synthetic scan than it takes at a bench."""

from click.testing import CliRunner

from quietbore.cli import app


def shorten(monkeypatch, folder, *, volume=50, blocks=(0,)):
    """Also keeps the measured link rates in `folder`."""
    monkeypatch.setattr("quietbore.rack.doctor.memory.BLOCKS", blocks)
    monkeypatch.setattr("quietbore.rack.doctor.memory.RETENTION_SECONDS", 0)
    monkeypatch.setattr("quietbore.rack.doctor.synthetic.VOLUME", volume)
    monkeypatch.setattr("quietbore.rack.link_rates.store_path", lambda: folder / "rates.json")


def doctor(url, *options):
    """What each check said, by its verdict and name, such as "ok Memory"."""
    result = CliRunner().invoke(app, ["doctor", "--port", url, *options], catch_exceptions=False)
    lines = (line.partition(": ") for line in result.stdout.splitlines())
    said = {" ".join(name.split()): text for name, _, text in lines}
    assert result.exit_code == any(name.startswith("FAIL") for name in said), result.output
    return said


def failures(said):
    return [f"{name[5:]}: {text}" for name, text in said.items() if name.startswith("FAIL")]
