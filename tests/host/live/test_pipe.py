"""Messages between two ends of a socket."""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from quietbore.live.pipe import BUFFER_BYTES, MessagePipe


def tcp_pair():
    """What `socket.socketpair` is on Windows."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return socket.create_connection(listener.getsockname()), listener.accept()[0]


@pytest.fixture(params=[socket.socketpair, tcp_pair])
def ends(request):
    near, far = request.param()
    with near, far:
        yield MessagePipe(near), MessagePipe(far)


def gather(pipe, count):
    messages = []
    while len(messages) < count:
        messages += pipe.receive()
    return messages


def test_posting_does_not_wait_for_a_reader_and_loses_nothing(ends):
    near, far = ends
    sent = [(n, bytes([n]) * (n * BUFFER_BYTES // 3)) for n in range(12)]
    for message in sent:
        near.post(message)
    assert near.backlog > BUFFER_BYTES
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(gather, far, len(sent))
        while near.backlog:
            near.flush()
        assert received.result(30) == sent


def test_threads_that_send_at_once_do_not_mix_their_bytes(ends):
    near, far = ends
    sent = [bytes([n]) * 3 * BUFFER_BYTES for n in range(4)]
    with ThreadPoolExecutor(len(sent)) as pool:
        pool.map(near.send, sent)
        assert sorted(gather(far, len(sent))) == sent


def test_a_backlog_is_taken_in_parts(monkeypatch):
    monkeypatch.setattr("quietbore.live.pipe.BUFFER_BYTES", 1000)
    near, far = socket.socketpair()
    with near, far:
        sender, receiver = MessagePipe(near), MessagePipe(far)
        for _ in range(4):
            sender.post(bytes(600))
        assert 1 <= len(receiver.receive(max_bytes=1)) < 4


@pytest.mark.parametrize("unread", [False, True])
def test_the_last_messages_outlive_their_sender(ends, unread):
    near, far = ends
    if unread and sys.platform == "win32":
        pytest.skip("a reset discards what was not read, so the cleaning process lingers")
    if unread:  # which turns the close into a reset
        far.send("never read")
    near.send("a")
    near.send("b")
    near.close()
    assert gather(far, 2) == ["a", "b"]
    with pytest.raises(EOFError):
        far.receive()
