"""Labels a bag of one gate of known pose, from its odometry."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Iterator

from tqdm import tqdm

from racing_common.camera import Mount
from racing_common.errors import InputError
from racing_common.history import has_restarted
from racing_common.track import Gate
from racing_replay.bags.recording import Recording
from racing_training.data.dataset import Sample
from racing_training.data.labelling import Labeller
from racing_training.data.pictures import write_image

_MAX_BRIDGED_GAP = 0.15  # s; across a longer one, a jump can't be measured well enough for labels


def label_recording(
    recording: Recording, folder: Path, gate: Gate, mount: Mount
) -> Iterator[Sample]:
    """Writes a bag's distinct views into ``folder``."""
    labeller, kept, last_stamp = None, 0, -math.inf
    with tqdm(desc="labelling", total=recording.image_count, unit="image", mininterval=1) as bar:
        for state, frame in recording.posed_sensors():
            labeller = labeller or Labeller(gate, state, mount)
            if frame is None:
                jump = recording.poses.last_jump
                if has_restarted(last_stamp, state.stamp) or (jump and jump.gap > _MAX_BRIDGED_GAP):
                    raise InputError(
                        f"{recording.bag.name}: its odometry jumps after a gap, or restarts, at "
                        f"{last_stamp:.2f} s, which loses the gate's pose; cut the bag there with "
                        "`rosbag filter` or `mcap filter`"
                    )
                last_stamp = state.stamp
                continue
            bar.update()
            if labeller.is_new_view(state):
                kept += 1
                image = folder / "images" / f"{kept:06d}.jpg"
                write_image(image, frame.image)
                yield Sample(image, frame.camera, labeller.labels(state, frame.camera))
