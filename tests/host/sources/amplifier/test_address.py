import socket

import pytest

from quietbore.config.stream import StreamSettings
from quietbore.sources.amplifier.address import beside, link_to
from quietbore.util.errors import QuietboreError


@pytest.mark.parametrize(
    "address", ["localhost", "tcp://a", "rda://a:port", "rda://a:70000", "rda://a:0", "rda://a/b"]
)
def test_a_wrong_address_is_told_the_right_forms(address):
    with pytest.raises(QuietboreError, match="give rda://HOST, rda://HOST:PORT or lsl://NAME"):
        link_to(address, StreamSettings())


@pytest.mark.parametrize(
    ("address", "wanted", "ours"),
    [
        ("rda://localhost", 51244, 51254),
        ("RDA://127.0.0.1:51234", 51244, 51254),
        ("rda://127.0.0.1:51254", 51244, 0),
        ("rda://localhost", 6000, 6000),
    ],
)
def test_our_server_leaves_recorder_its_port(address, wanted, ours):
    settings = StreamSettings(rda_port=wanted)
    assert beside(link_to(address, settings), settings).rda_port == ours


def test_beside_a_recorder_on_another_computer_our_server_keeps_the_usual_port(monkeypatch):
    def not_ours(*_):
        raise OSError("cannot assign requested address")

    monkeypatch.setattr(socket.socket, "bind", not_ours)
    assert beside(link_to("rda://127.0.0.1", StreamSettings()), StreamSettings()).rda_port == 51244
