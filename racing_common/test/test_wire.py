"""The hand-written codecs, against genpy's."""

import io
from contextlib import suppress
from dataclasses import astuple
from struct import error as StructError

import numpy as np
import pytest

pytest.importorskip("racing_msgs")

from racing_common.geometry import quaternion_from_euler
from racing_common.messages import conversions
from racing_common.ros import wire
from racing_common.signals import Imu, Reference, State


def state(rng):
    position, angles, velocity, rates = rng.normal(0, 5, (4, 3))
    return State(rng.uniform(0, 2e9), position, quaternion_from_euler(*angles), velocity, rates)


def imu(rng):
    return Imu(rng.uniform(0, 2e9), *rng.normal(0, 5, (2, 3)))


def reference(rng):
    arrays = rng.normal(0, 5, (4, rng.integers(0, 130), 3))
    return Reference(rng.uniform(0, 2e9), rng.random(), *arrays, bool(rng.integers(2)))


KINDS = pytest.mark.parametrize(
    ("draw", "codec", "to_message", "from_message"),
    [
        (state, wire.Odometry, conversions.state_message, conversions.state_from),
        (imu, wire.Imu, conversions.imu_message, conversions.imu_from),
        (reference, wire.Reference, conversions.reference_message, conversions.reference_from),
    ],
)


def serialised(message):
    out = io.BytesIO()
    message.serialize(out)
    return out.getvalue()


@KINDS
def test_it_writes_and_reads_what_genpy_does(draw, codec, to_message, from_message):
    rng = np.random.default_rng(0)
    for _ in range(50):
        value = draw(rng)
        message = to_message(value)
        assert (codec._type, codec._md5sum) == (message._type, message._md5sum)
        assert serialised(codec(value)) == serialised(message)
        message.header.frame_id = "ü" * rng.integers(9)
        if hasattr(message, "child_frame_id"):
            message.child_frame_id, message.pose.covariance = "x" * rng.integers(9), rng.random(36)
        ours = codec().deserialize(serialised(message)).value
        for one, other in zip(astuple(ours), astuple(from_message(message))):
            np.testing.assert_allclose(one, other, rtol=1e-13, atol=1e-13)


@KINDS
def test_cut_messages_are_refused_and_damaged_ones_do_no_harm(
    draw, codec, to_message, from_message
):
    rng, refusals = np.random.default_rng(1), (StructError, ValueError, IndexError)
    for _ in range(200):
        data = bytearray(serialised(codec(draw(rng))))
        with pytest.raises(refusals):
            codec().deserialize(bytes(data[: rng.integers(len(data))]))
        data[rng.integers(min(len(data), 60))] = rng.integers(256)
        with suppress(*refusals), np.errstate(all="ignore"):
            codec().deserialize(bytes(data))


def test_a_reference_of_broken_rows_is_invalid():
    message = conversions.reference_message(reference(np.random.default_rng(2)))
    message.positions = message.positions[:-1]
    assert not wire.Reference().deserialize(serialised(message)).value.is_valid()
