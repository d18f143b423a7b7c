"""From launch arguments or command-line flags to a mission, and the parts that fly it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Callable, Collection, Mapping, Optional, TypeVar

from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.document import Node
from racing_common.formats.schema import build, suggestion
from racing_common.formats.track_file import load_track
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.plugins import is_plugin
from racing_common.settings import RaceSettings
from racing_common.track import Track
from racing_mpc.planning.feasibility import check_flyable
from racing_onboard.memory.file import read_memory
from racing_onboard.memory.learner import Learner
from racing_onboard.memory.recall import Recall

_T = TypeVar("_T")


@dataclass(frozen=True)
class FlightOptions:
    """The options that concern flight, besides those of the settings file's ``race`` section."""

    track: str = "hall"
    map: Optional[str] = None  # in simulation, what the drone is told in place of the track
    vehicle: str = "hummingbird"
    settings: Optional[str] = None
    weights: Optional[str] = None
    detector: str = "corners"
    controller: str = "mpc"
    memory: Optional[str] = None  # a file of what earlier heats have learnt
    real_time: bool = True  # only drone.launch and race onboard ever take that priority


OPTION_NAMES = tuple(each.name for each in (*fields(FlightOptions), *fields(RaceSettings)))


class _Option(Node):
    """A value from a command line, which has no file or line number."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.key}: {cause}")


def check_names(values: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuses an option that would otherwise be ignored."""
    if not isinstance(values, Mapping):
        raise InputError(f"the options must be a dict, not {type(values).__name__}")
    for name in values:
        if name not in known:
            raise InputError(f"'{name}' is not an option{suggestion(str(name), known)}")


def read_options(kind: type[_T], values: Mapping[str, Any], base: _T | None = None) -> _T:
    """Fills a dataclass from text or numbers. A value that is None or empty keeps its default."""
    given = {each.name: values.get(each.name) for each in fields(kind)}  # type: ignore[arg-type]
    children: dict[str, Node] = {
        name: _Option(str(value), "", 0, name)
        for name, value in given.items()
        if value not in (None, "")
    }
    return build(kind, _Option(children, "", 0), base)


def load_mission(values: Mapping[str, Any], folder: Path = Path()) -> Mission:
    """Checks the options, and reads the files that they name relative to ``folder``.

    A track that this vehicle can't fly is refused. What a memory knows takes the files' place.
    """
    mission, memory = _described_mission(values, folder), read_options(FlightOptions, values).memory
    check_flyable(mission)
    return Recall(read_memory(folder / memory), mission).mission() if memory else mission


def _described_mission(values: Mapping[str, Any], folder: Path) -> Mission:
    options = read_options(FlightOptions, values)
    vehicle = load_vehicle(locate(options.vehicle, folder))
    settings = load_settings(folder / options.settings if options.settings else None)
    if is_plugin(str(values.get("planner"))):
        values = {**values, "planner": None}
    race = read_options(RaceSettings, values, settings.race)
    track = load_named_track(options.map or options.track, folder, vehicle.radius)
    return Mission(track, vehicle, replace(settings, race=race))


def load_named_track(file_or_name: str, folder: Path, vehicle_radius: float) -> Track:
    """A track file relative to ``folder``, or a shipped track."""
    return load_track(find_track(locate(file_or_name, folder)), vehicle_radius)


def locate(file_or_name: str, folder: Path) -> str:
    """The file in ``folder`` if it exists, or else the name as it is."""
    return str(folder / file_or_name) if (folder / file_or_name).exists() else file_or_name


@dataclass(frozen=True)
class Parts:
    """The detector, planner and controller: each a built-in name or ``module:Class``.

    They are kept out of the mission, so that no file or bag can make the stack run code.
    """

    detector: str = FlightOptions.detector
    planner: str = ""  # anything but a plug-in leaves the choice to the mission's settings
    controller: str = FlightOptions.controller
    weights: Path | None = None
    folder: Path = Path()  # where plug-in modules are looked for, after the Python path
    memory: tuple[Path, Mission] | None = None  # its file, and the mission without it

    @classmethod
    def from_options(cls, values: Mapping[str, Any], folder: Path = Path()) -> Parts:
        """Takes the same values as `load_mission`."""
        options, planner = read_options(FlightOptions, values), str(values.get("planner") or "")
        weights = folder / options.weights if options.weights else None
        memory = (
            (folder / options.memory, _described_mission(values, folder))
            if options.memory
            else None
        )
        return cls(options.detector, planner, options.controller, weights, folder, memory)

    def learner(self, warn: Callable[[str], None]) -> Learner | None:
        """What keeps the memory, if there is one."""
        return Learner(*self.memory, warn) if self.memory else None
