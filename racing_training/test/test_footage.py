import cv2
import numpy as np
import pytest

from racing_common.errors import InputError
from racing_training.data.footage import footage_files, read_frames


def write_video(path, codec):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*codec), 20, (64, 48))
    for number in range(12):
        video.write(np.full((48, 64, 3), (0, 0, 20 * number), np.uint8))
    video.release()
    return path


@pytest.mark.parametrize(("name", "codec"), [("clip.MP4", "mp4v"), ("clip.avi", "MJPG")])
def test_each_frame_comes_in_rgb_with_its_time(tmp_path, name, codec):
    frames = list(read_frames(write_video(tmp_path / name, codec)))
    assert [frame.number for frame in frames] == list(range(12))
    np.testing.assert_allclose([frame.time for frame in frames], np.arange(12) / 20, atol=1e-3)
    reds = [frame.image[9, 9, 0] for frame in frames]
    np.testing.assert_allclose(reds, 20 * np.arange(12), atol=8)


def test_unusable_videos_are_named(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        next(read_frames(tmp_path / "absent.mp4"))
    (tmp_path / "text.mp4").write_text("no video")
    with pytest.raises(InputError, match="not a video"):
        next(read_frames(tmp_path / "text.mp4"))
    cut = write_video(tmp_path / "cut.avi", "MJPG")
    content = cut.read_bytes()
    cut.write_bytes(content[: (content.index(b"movi") + len(content)) // 2])
    with pytest.raises(InputError, match="of its 12 frames"):
        list(read_frames(cut))


def test_a_folder_gives_its_footage_in_natural_order(tmp_path):
    with pytest.raises(InputError, match="no images or videos"):
        footage_files(str(tmp_path))
    for name in "img_10.png", "img_9.JPG", "clip.mp4", "notes.txt", "._img_9.JPG":
        (tmp_path / name).touch()
    expected = [str(tmp_path / name) for name in ("clip.mp4", "img_9.JPG", "img_10.png")]
    assert footage_files(str(tmp_path)) == expected
