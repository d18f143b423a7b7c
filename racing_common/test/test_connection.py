import socket
import struct
from types import SimpleNamespace

import pytest

from racing_common.ros.connection import DirectConnection

SIZE = 100_003  # bytes of a message, so that a full socket cuts one in two


@pytest.fixture
def link():
    near, far = socket.socketpair()
    near.settimeout(600)
    transport = SimpleNamespace(socket=near, stat_bytes=0, stat_num_msg=0, done=False)
    transport.close = lambda: setattr(transport, "done", True)
    with near, far:
        yield DirectConnection(transport, 3), far


def message(number):
    return struct.pack("<I", number) + bytes([number % 256]) * (SIZE - 4)


def read_until(far, last):
    numbers = []
    while last not in numbers:
        data = far.recv(SIZE, socket.MSG_WAITALL)
        numbers.append(struct.unpack_from("<I", data)[0])
        assert data == message(numbers[-1])
    return numbers


def test_a_subscriber_that_keeps_up_gets_everything(link):
    connection, far = link
    for number in range(20):
        connection.write_data(message(number))
        assert read_until(far, number) == [number]
    assert (connection.stat_num_msg, connection.stat_bytes) == (20, 20 * SIZE)


def test_one_that_hangs_blocks_nothing_and_then_gets_the_newest_messages_whole(link):
    connection, far = link
    for number in range(200):
        connection.write_data(message(number))
    numbers = read_until(far, 199)
    assert numbers == sorted(set(numbers))
    assert numbers[-3:] == [197, 198, 199]
    assert len(numbers) < 100
    connection.write_data(message(200))
    assert read_until(far, 200) == [200]


def test_one_that_dies_while_it_hangs_is_dropped(link, wait_until):
    connection, far = link
    for number in range(200):
        connection.write_data(message(number))
    far.close()
    wait_until(lambda: connection.done, "the connection closes")
