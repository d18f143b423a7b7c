"""Results as Markdown tables."""

from __future__ import annotations

from statistics import mean
from typing import Any, Dict, Iterable, List, Sequence, Tuple

from racing_bench.fault_table import fault_table
from racing_bench.suites import Case

Result = Dict[str, Any]
Row = Tuple[Case, List[Result]]

_FIGURES = "pace, m/s (slowest)", "race, s", "least clearance, m"
_FLIGHT_NODES = (
    *("mission", "perception", "mapping", "planner", "mpc", "rate_loop"),
    *("odometry_adapter", "gate_odometry", "command_output", "standby_output"),
)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def success(results: Sequence[Result]) -> float:
    """The paper's measure: the share of gates passed before the first crash or miss."""
    return float(mean(each["gates_passed"] / each["gates_total"] for each in results))


def races(rows: Sequence[Row]) -> str:
    """Pace, time and clearance are those of the flights that finished."""

    def cells(case: Case, results: list[Result]) -> list[str]:
        finished = [each for each in results if each["finished"] and each.get("same_track", True)]
        line = [case.label, f"{len(finished)} of {len(results)}", f"{success(results):.0%}"]
        return [*line, *(_figures(finished) if finished else [""] * len(_FIGURES))]

    return markdown(["flight", "finished", "gates", *_FIGURES], (cells(*row) for row in rows))


def against_limits(rows: Sequence[Row]) -> str:
    """Also the pace as a share of the point-mass limit, and the first lap's time over the last."""

    def cells(case: Case, results: list[Result]) -> list[str]:
        finished = [each for each in results if each["finished"]]
        line = [case.label, f"{len(finished)} of {len(results)}"]
        if not finished or case.limit is None:
            return [*line, *[""] * (len(_FIGURES) + 2)]
        shares = [each["pace"] / case.limit for each in finished]
        first_lap = mean(each["lap_times"][0] / each["lap_times"][-1] for each in finished)
        share = f"{mean(shares):.0%} ({min(shares):.0%})"
        return [*line, share, *_figures(finished), f"{first_lap:.2f}"]

    header = "flight", "finished", "of the limit (slowest)", *_FIGURES, "first lap / last"
    return markdown(header, (cells(*row) for row in rows))


def slowdowns(rows: Sequence[Row]) -> str:
    """Also the rates that the stages reached, and the load on the busiest core."""

    def cells(case: Case, results: list[Result]) -> list[str]:
        finished = [each for each in results if each["finished"]]
        rates = (mean(each[key] for each in results) for key in ("command_rate", "image_rate"))
        load = mean(max(each["loads"].values()) for each in results)
        return [
            *(case.label, f"{len(finished)} of {len(results)}"),
            *(_figures(finished) if finished else [""] * len(_FIGURES)),
            *(f"{rate:.0f}" for rate in rates),
            f"{load:.0%}",
        ]

    header = "processor time", "finished", *_FIGURES, "commands, Hz", "images, Hz", "busiest core"
    return markdown(header, (cells(*row) for row in rows))


def _figures(finished: Sequence[Result]) -> list[str]:
    paces = [each["pace"] for each in finished]
    return [
        f"{mean(paces):.1f} ({min(paces):.1f})",
        f"{mean(each['race_time'] for each in finished):.1f}",
        f"{min(each['min_clearance'] for each in finished):.2f}",
    ]


def sensitivity(rows: Sequence[Row]) -> str:
    """A row for each effect. A cell gives pace and least clearance, or else how flights ended."""
    cells: dict[str, dict[str, str]] = {}
    for case, results in rows:
        ends = sorted({each["outcome"] for each in results} - {"finished"})
        text = ", ".join(ends).replace("_", " ") or "{:.1f}; {:.2f}".format(
            mean(each["pace"] for each in results), min(each["min_clearance"] for each in results)
        )
        column = "{vehicle}, {times}×".format(**case.options)
        cells.setdefault(case.options["effect"], {})[column] = text
    header = "effect", *next(iter(cells.values()))
    return markdown(header, ([f"`{name}`", *row.values()] for name, row in cells.items()))


def faults(rows: Sequence[Row]) -> str:
    """How the forks of each flight ended."""
    return markdown(*fault_table([each for _, results in rows for each in results]))


def graph(rows: Sequence[Row]) -> str:
    """The worst of each case's live flights, with the flight nodes added up."""

    def cells(case: Case, results: list[Result]) -> list[str]:
        def total(figure: str) -> float:
            nodes = (each["nodes"] for each in results)
            return float(max(sum(it[n][figure] for n in _FLIGHT_NODES if n in it) for it in nodes))

        delay = max(each.get("command_delay_99", 0.0) for each in results)
        return [
            case.label,
            f"{min(each['real_time_factor'] for each in results):.2f}",
            f"{min(each['command_rate'] for each in results):.1f}",
            f"{1000 * delay:.1f}" if delay else "",
            f"{total('cores'):.2f}",
            f"{total('proportional'):.0f} ({total('resident'):.0f})",
            f"{total('growth'):.1f}",
        ]

    header = "flight", "real-time factor", "commands, Hz", "delay (99%), ms", "cores"
    return markdown([*header, "MB (resident)", "growth, MB"], (cells(*row) for row in rows))


def nodes(result: Result) -> str:
    """Each flight node of one live flight."""
    usages = [(name, result["nodes"][name]) for name in _FLIGHT_NODES if name in result["nodes"]]
    return markdown(
        ("node", "cores", "MB (resident)"),
        (
            (name, f"{it['cores']:.2f}", f"{it['proportional']:.0f} ({it['resident']:.0f})")
            for name, it in usages
        ),
    )


def lockstep_speed(rows: Sequence[Row]) -> str:
    """One line."""
    results = [each for _, flown in rows for each in flown]
    flown, taken = (sum(each[key] for each in results) for key in ("duration", "processor_time"))
    return f"{flown:.0f} s of flight, at {flown / taken:.1f} times real time on a core"
