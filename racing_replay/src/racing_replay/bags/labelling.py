"""Labels a bag of one gate of known pose, from its odometry."""

from __future__ import annotations

from pathlib import Path
from typing import Iterator

from tqdm import tqdm

from gate_perception.labelling import Labeller
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.calibration import check_fit
from racing_common.formats.dataset import Sample
from racing_common.formats.pictures import write_image
from racing_common.history import has_restarted
from racing_common.signals import State
from racing_common.track import Gate
from racing_replay.bags.recording import Recording

_MAX_JUMP = 0.3  # m between two odometry messages that motion doesn't explain


def _breaks(last: State, state: State) -> bool:
    later = state.stamp > last.stamp
    return has_restarted(last.stamp, state.stamp) or (later and last.jumps_to(state, _MAX_JUMP))


def label_recording(
    recording: Recording, folder: Path, gate: Gate, mount: Mount, lens: Camera | None
) -> Iterator[Sample]:
    """Writes a bag's distinct views into ``folder``. ``lens`` replaces the bag's calibration."""
    labeller, path, kept = None, recording.bag.path, 0
    last = None
    with tqdm(desc="labelling", total=recording.image_count, unit="image", mininterval=1) as bar:
        for state, frame in recording.posed_sensors():
            labeller = labeller or Labeller(gate, state, mount)
            if frame is None:
                if last is not None and _breaks(last, state):
                    raise InputError(
                        f"{path}: its odometry jumps or restarts at {last.stamp:.2f} s, which "
                        "loses the gate's pose; cut the bag there with `rosbag filter`"
                    )
                last = state
                continue
            bar.update()
            camera = lens or frame.camera
            if camera is None:
                raise InputError(f"{path}: it holds no calibration; give one with --camera")
            check_fit(camera, frame.image, f"the images of {path}")
            if labeller.is_new_view(state):
                kept += 1
                image = folder / "images" / f"{kept:06d}.jpg"
                write_image(image, frame.image)
                yield Sample(image, camera, labeller.labels(state, camera))
