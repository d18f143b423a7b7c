"""MSP's framing, fuzzed, and the port that carries it."""

import os
import random
import select
import socket

import pytest

from racing_common.errors import InputError
from racing_onboard.autopilots.betaflight import msp
from racing_onboard.autopilots.betaflight.msp import Frame, Parser
from racing_onboard.autopilots.link import PortStatus
from racing_onboard.autopilots.serial_port import SerialPort

AWKWARD = b"$M<>!$M\x00\x01\x02\x03\xc0\xc1\xff"
FLUSH = bytes(200)  # longer than any frame, so that a false start is given up


def noise(rng, longest):
    alphabet = rng.choice([AWKWARD, bytes(range(256))])
    return bytes(rng.choices(alphabet, k=rng.randint(0, longest)))


def random_frame(rng):
    direction = rng.choice([msp.REQUEST, msp.REPLY, msp.REFUSAL])
    return Frame(rng.randrange(255), noise(rng, rng.choice([0, 8, 192])), direction)


def parse_in_pieces(rng, stream):
    parser, frames, stray = Parser(), [], b""
    while stream:
        size = rng.choice([1, 2, 7, 300])
        found, text = parser.feed(stream[:size])
        frames, stray, stream = frames + found, stray + text, stream[size:]
    return frames, stray


def test_a_frame_has_the_bytes_that_the_protocol_gives_it():
    assert bytes(Frame(102)) == b"$M<\x00\x66\x66"
    assert bytes(Frame(200, b"\xdc\x05", msp.REPLY)) == b"$M>\x02\xc8\xdc\x05\x13"


def test_frames_and_text_survive_any_splitting():
    rng = random.Random(0)
    for _ in range(300):
        frames = [random_frame(rng) for _ in range(5)]
        texts = [noise(rng, 20).replace(b"$", b"") for _ in frames]
        stream = b"".join(text + bytes(frame) for text, frame in zip(texts, frames))
        assert parse_in_pieces(rng, stream) == (frames, b"".join(texts))


def test_every_byte_of_noise_is_accounted_for_however_it_is_split():
    rng = random.Random(1)
    for _ in range(300):
        parts = [noise(rng, 40) + bytes(random_frame(rng))[: rng.randrange(30)] for _ in range(6)]
        stream = b"".join(parts) + FLUSH
        frames, stray = parse_in_pieces(rng, stream)
        assert (frames, stray) == Parser().feed(stream)
        assert sum(len(bytes(frame)) for frame in frames) + len(stray) == len(stream)
        assert all(bytes(frame) in stream for frame in frames)


def test_a_flipped_bit_or_a_cut_costs_only_its_own_frame():
    first, second = Frame(102, bytes(range(1, 19)), msp.REPLY), Frame(150, b"status", msp.REPLY)
    raw = bytes(first)
    flipped = [
        raw[:at] + bytes([raw[at] ^ 1 << bit]) + raw[at + 1 :]
        for at in range(len(raw))
        for bit in range(8)
        if at != 2  # the direction is not under the checksum
    ]
    for damaged in flipped + [raw[:size] for size in range(len(raw))]:
        assert Parser().feed(damaged + bytes(second) + FLUSH)[0] == [second]


@pytest.fixture
def cable():
    """The far end of a serial line, and the near end's path."""
    far, near = os.openpty()
    yield far, os.ttyname(near)
    os.close(far)
    os.close(near)


def read_all(port, size):
    data = b""
    while len(data) < size and select.select([port._descriptor], [], [], 10)[0]:
        data += b"".join(part for part in port.read(0.0) if isinstance(part, bytes))
    return data


def test_a_serial_port_passes_every_byte_unchanged(cable):
    far, path = cable
    port, every_byte = SerialPort(f"{path}:500000"), bytes(range(256))
    assert port.read(0.0) == [] and port.error is None
    os.write(far, every_byte)
    assert read_all(port, 256) == every_byte
    port.write(every_byte)
    with os.fdopen(os.dup(far), "rb") as reader:
        assert reader.read(256) == every_byte
    port.close()


def test_the_standby_may_share_a_device_but_a_check_may_not(cable):
    output, standby, check = (
        SerialPort(cable[1]),
        SerialPort(cable[1]),
        SerialPort(cable[1], exclusive=True),
    )
    for port in (output, standby, check):
        port.read(0.0)
    assert output.error is None and standby.error is None
    assert "drone.launch or race check is using it" in check.error
    output.close()
    standby.close()
    check.read(1.0)
    assert check.error is None
    check.close()


def test_a_tcp_port_connects_again_after_the_other_end_closes():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        port = SerialPort(f"tcp://127.0.0.1:{server.getsockname()[1]}")
        for now in (0.0, 1.0):
            port.read(now)
            with server.accept()[0] as connection:
                connection.sendall(b"reply")
                assert read_all(port, 5) == b"reply" and port.error is None
                port.write(b"request")
                assert connection.recv(7) == b"request"
            select.select([port._descriptor], [], [], 10)
            assert port.read(now) == [PortStatus(port.error)] and "has closed" in port.error


def test_a_wrong_path_names_the_fix_and_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for name, fix in (("absent", "connect the flight controller"), ("notes", "a serial device")):
        port = SerialPort(str(tmp_path / name))
        assert port.read(0.0) == [PortStatus(port.error)]
        port.write(b"$M<")
        assert name in port.error and fix in port.error
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    "address", ["tcp://", "tcp://host", "tcp://host:70000", "udp://a:1", "a:9"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match=address):
        SerialPort(address)
