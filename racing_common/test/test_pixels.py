"""One picture in the encodings of camera drivers."""

import random
from contextlib import suppress

import cv2
import numpy as np
import pytest

from racing_common.formats.pixels import decode_compressed, decode_raw
from racing_training.data.pictures import read_image

HEIGHT, WIDTH = 12, 16
RGB = np.dstack(np.broadcast_arrays(200 + np.arange(WIDTH), 120, 40 + np.arange(HEIGHT)[:, None]))
RGB = RGB.astype(np.uint8)
GREY = RGB[..., 0]
# BT.601 in video range, as cameras send it.
BT601 = [[65.5, 128.6, 25.0], [-37.8, -74.2, 112.0], [112.0, -93.8, -18.2]]
Y, U, V = (
    np.round(RGB / 255 @ np.transpose(BT601) + (16, 128, 128)).astype(np.uint8).T.swapaxes(1, 2)
)


def mosaic(pattern):
    image = np.empty((HEIGHT, WIDTH), np.uint8)
    for index, colour in enumerate(pattern):
        cell = np.s_[index // 2 :: 2, index % 2 :: 2]
        image[cell] = RGB[cell][..., "rgb".index(colour)]
    return image


def chroma(first, second, rows=1):
    return np.dstack([first[::rows, ::2], second[::rows, ::2]]).reshape(-1, WIDTH)


ENCODINGS = {
    **{f"bayer_{order}8": mosaic(order) for order in ("rggb", "bggr", "gbrg", "grbg")},
    "bayer_grbg16": mosaic("grbg").astype("<u2") << 4,
    "rgba8": np.dstack([RGB, GREY]),
    "bgra8": np.dstack([RGB[..., ::-1], GREY]),
    "rgb16": RGB.astype("<u2") * 257,
    "8UC3": RGB[..., ::-1],
    "CV_16UC3": RGB[..., ::-1].astype("<u2") << 8,
    "yuv422": np.dstack([chroma(U, V), Y]),
    "yuv422_yuy2": np.dstack([Y, chroma(U, V)]),
    "YUYV": np.dstack([Y, chroma(U, V)]),
    "nv12": np.vstack([Y, chroma(U, V, 2)]),
    "nv21": np.vstack([Y, chroma(V, U, 2)]),
}


def decoded(encoding, pixels, padding=0, height=HEIGHT, is_big_endian=False):
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)))
    return decode_raw(rows.tobytes(), encoding, WIDTH, height, rows.shape[1], is_big_endian)


@pytest.mark.parametrize("padding", [0, 6])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_each_encoding_gives_the_colours(encoding, padding):
    np.testing.assert_allclose(decoded(encoding, ENCODINGS[encoding], padding), RGB, atol=3)


def test_planes_may_be_counted_in_the_height():
    np.testing.assert_allclose(decoded("nv12", ENCODINGS["nv12"], height=18), RGB, atol=3)


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_deep_grey_keeps_its_eight_best_bits(tmp_path, bits):
    deep = GREY.astype("<u2") << (bits - 8)
    assert np.array_equal(decoded("mono16", deep), GREY)
    assert np.array_equal(decoded("16UC1", deep.astype(">u2"), is_big_endian=True), GREY)
    assert np.array_equal(decode_compressed(png(deep), "mono16; png compressed "), GREY)
    (tmp_path / "deep.png").write_bytes(png(deep))
    assert np.array_equal(read_image(tmp_path / "deep.png"), np.dstack([GREY] * 3))


def png(pixels):
    return cv2.imencode(".png", pixels)[1].tobytes()


@pytest.mark.parametrize(
    ("description", "stored"),
    [
        ("png", RGB[..., ::-1]),
        ("rgb8; png compressed bgr8", RGB[..., ::-1]),
        ("bgr8; png compressed rgb8", RGB),
        ("rgb8; png compressed ", RGB),
        ("bayer_gbrg8; png compressed ", mosaic("gbrg")),
        ("bayer_gbrg8; png compressed bgr8", RGB[..., ::-1]),
    ],
)
def test_a_compressed_images_format_is_heeded(description, stored):
    np.testing.assert_allclose(decode_compressed(png(stored), description), RGB, atol=3)


@pytest.mark.parametrize(
    ("decode", "words"),
    [
        (lambda: decode_raw(bytes(16), "32FC1", 2, 2, 8), "not supported"),
        (lambda: decode_raw(bytes(11), "rgb8", 2, 2, 6), "11 bytes are not 2 rows of 6"),
        (lambda: decode_raw(b"", "mono8", 9000, 9000, 9000), "limit of 64,000,000"),
        (lambda: decode_compressed(b"\0\0\0\1", "h264"), "h264 is not supported"),
        (lambda: decode_compressed(b"", "jpeg"), "damaged"),
    ],
)
def test_what_cannot_be_read_says_why(decode, words):
    with pytest.raises(ValueError, match=words):
        decode()


def test_any_fields_give_an_image_or_a_cause():
    rng, accepted = random.Random(0), 0
    for _ in range(3000):
        size = [rng.randrange(7), rng.randrange(7), rng.randrange(14)]
        with suppress(ValueError):
            image = decode_raw(bytes(rng.randrange(80)), rng.choice(list(ENCODINGS)), *size)
            assert image.dtype == np.uint8 and image.shape[1] == size[0]
            accepted += 1
    assert accepted > 50
