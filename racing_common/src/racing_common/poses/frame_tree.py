"""Follows one body through a tf tree."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import quaternion_product, rotation_matrix
from racing_common.poses.motion import Pose

_USUAL_BODY = re.compile(r"(^|/)(base_link(_frd)?|body)$")
_CONTINUOUS_FRAME = re.compile(r"(^|/)odom$")  # REP 105: the frames above it may jump
_MAX_FRAMES = 1000
_MAX_LISTED = 20  # frames in a message


@dataclass
class _Link:
    parent: str
    pose: Pose
    changes: int = 0
    updates: int = 0


class FrameTree:
    """The newest transform of each frame. ``body_frame`` is worked out if it is empty."""

    def __init__(self, body_frame: str = "") -> None:
        self._body = body_frame.strip("/")
        self._links: dict[str, _Link] = {}  # by child frame

    def add(self, parent: str, child: str, pose: Pose) -> None:
        """Takes a transform."""
        parent, child = parent.strip("/"), child.strip("/")
        if not pose.is_finite() or (child not in self._links and len(self._links) >= _MAX_FRAMES):
            return
        link = self._links.setdefault(child, _Link(parent, pose))
        is_same = np.array_equal(pose.position, link.pose.position)
        link.changes += not (is_same and np.array_equal(pose.orientation, link.pose.orientation))
        link.updates += 1
        link.parent, link.pose = parent, pose

    def frames(self) -> tuple[str, str]:
        """The reference frame and the body's. Raises InputError if the body is in doubt."""
        return self._chain()[-1].parent, self._body

    def body_pose(self) -> Pose:
        """The body in the reference frame, at the stamp of the link that moves most often."""
        chain = self._chain()
        position, orientation = chain[0].pose.position, chain[0].pose.orientation
        for link in chain[1:]:
            position = rotation_matrix(link.pose.orientation) @ position + link.pose.position
            orientation = quaternion_product(link.pose.orientation, orientation)
        moving = max(chain, key=lambda link: (link.changes, link.updates))
        return Pose(moving.pose.stamp, position, orientation)

    def _chain(self) -> list[_Link]:
        self._body = self._body or self._find_body()
        if self._body not in self._links:
            raise InputError(f"tf has no frame '{self._body}'; it has {_listed(list(self._links))}")
        chain = [self._links[self._body]]
        while chain[-1].parent in self._links and not _CONTINUOUS_FRAME.search(chain[-1].parent):
            if len(chain) == len(self._links):
                raise InputError(f"tf's frames above '{self._body}' form a loop")
            chain.append(self._links[chain[-1].parent])
        return chain

    def _find_body(self) -> str:
        usual = [name for name in self._links if _USUAL_BODY.search(name)]
        usual = [name for name in usual if name.endswith("base_link")] or usual
        found = usual or [name for name, link in self._links.items() if link.updates > 1]
        found = found or list(self._links)
        if len(found) != 1:
            raise InputError(
                f"which tf frame is the vehicle's? Name one of {_listed(found)} "
                "with --body-frame, or body_frame:= in a launch file"
            )
        return found[0]


def _listed(frames: list[str]) -> str:
    return ", ".join(sorted(frames)[:_MAX_LISTED]) or "none"
