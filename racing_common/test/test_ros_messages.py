"""Messages as other people's nodes send them."""

import math

import numpy as np
import pytest

pytest.importorskip("rospy")

import cv2
import rospy
from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CompressedImage, Image

from racing_common.messages.conversions import state_from, state_message
from racing_common.messages.images import image_from
from racing_common.ros import node

RGB = np.random.default_rng(0).integers(0, 256, (6, 5, 3), np.uint8)


def test_the_twist_is_in_the_body_frame():
    message = Odometry()
    message.pose.pose.orientation = Quaternion(z=math.sqrt(0.5), w=math.sqrt(0.5))
    message.twist.twist.linear.x = 1.0
    state = state_from(message)
    assert state.velocity == pytest.approx([0, 1, 0])
    assert state_message(state).twist.twist.linear.x == pytest.approx(1)


def test_a_zero_quaternion_is_no_state():
    assert not state_from(Odometry()).is_finite()


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize(
    ("encoding", "pixels", "expected"),
    [("rgb8", RGB, RGB), ("bgr8", RGB[..., ::-1], RGB), ("mono8", RGB[..., 0], RGB[..., 0])],
)
def test_encodings_and_padded_rows_give_the_same_image(encoding, pixels, expected, padding):
    rows = np.pad(pixels.reshape(6, -1), ((0, 0), (0, padding)))
    message = Image(height=6, width=5, encoding=encoding, step=rows.shape[1], data=rows.tobytes())
    assert np.array_equal(image_from(message), expected)


def test_a_compressed_image_is_the_same_too():
    data = cv2.imencode(".png", RGB[..., ::-1])[1].tobytes()
    assert np.array_equal(image_from(CompressedImage(format="png", data=data)), RGB)


def test_a_closed_topic_is_an_error_only_until_shutdown_begins(monkeypatch):
    def closed(*_):
        raise rospy.ROSException("publish() to a closed topic")

    monkeypatch.setattr(rospy.Publisher, "publish", closed)
    publish = node.publisher("/closing", Odometry)
    with pytest.raises(rospy.ROSException):
        publish(Odometry())
    monkeypatch.setattr(rospy.core, "_in_shutdown", True)
    assert not rospy.is_shutdown()
    publish(Odometry())
