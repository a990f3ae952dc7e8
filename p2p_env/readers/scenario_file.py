"""Scenario files: a community described in TOML, with paths relative to the file."""

import dataclasses
import inspect
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice
from ..grid.feeder import Feeder
from ..scenario import Scenario, Uniform
from ..scenario.datasets import FEEDERS, shipped_feeder
from .feeders import read_feeder
from .homes import per_home_values, read_homes
from .meters.assembly import ROLES, assemble
from .report import Report
from .source import as_list, check_keys, resolved
from .stays import stays_in
from .tables.columns import folded
from .tables.text import read_text

VERSION = 1
_FIELDS = {
    spec.name: spec
    for spec in dataclasses.fields(Scenario)
    if spec.name not in ("profiles", "buses", "feeder")
}
_KEYS = ("version", "timezone", "start", "end", "homes", "placement", "feeder", *ROLES, *_FIELDS)
_FEEDER_KEYS = tuple(inspect.signature(read_feeder).parameters)[1:]


@dataclass(frozen=True, eq=False)
class ScenarioFile:
    """A scenario, how its files were read, and the fields that it leaves at their defaults."""

    scenario: Scenario
    timezone: str | None
    report: Report
    defaults: dict[str, Any]


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The scenario in a file. Whatever was filled in or left out is reported as a warning."""
    file = read_scenario_file(path)
    file.report.warn()
    return file.scenario


def read_scenario_file(path: str | os.PathLike[str]) -> ScenarioFile:
    """The scenario in a file, with an account of how it was understood."""
    report = Report()
    with report.explaining():
        return _read(Path(path), report)


def _read(path: Path, report: Report) -> ScenarioFile:
    given = _document(path)
    fields = {key: _value(key, value) for key, value in given.items() if key in _FIELDS and key != "stays"}
    if "stays" in given:
        fields["stays"] = stays_in(given["stays"], path.parent, given.get("timezone"), report)
    if not isinstance(fields.setdefault("name", path.stem), str):
        raise InputError(f"name: expected text, got {fields['name']!r}")
    with report.listening():
        feeder = _feeder(given.get("feeder"), path.parent)
    network = feeder if isinstance(feeder, Feeder) else shipped_feeder(feeder)

    placement = given.get("placement")
    if ("homes" in given) == (placement is not None):
        raise InputError(
            f"{path.name}: say in one way where the homes are: give each its bus under homes, or set "
            'placement = "in-order" for one on each bus in turn, or placement = "repeat" to fill every bus '
            "with copies of them"
        )
    homes = [] if placement is not None else read_homes(given["homes"], path.parent, report)
    if placement is not None:
        check_choice("placement", placement, ("in-order", "repeat"))
    profiles = assemble(given, [home["name"] for home in homes] or None, path.parent, report)
    count, room = len(profiles.homes), len(network.places)
    if placement is not None and count > room:
        raise InputError(
            f"placement: {count} homes do not fit on {room} buses. Give each its bus under homes"
        )
    if placement == "repeat":
        buses = None
        report.fact(
            "homes",
            f"{count} profiles are reused for {room} homes, "
            + ("on the feeder's home buses" if network.home_buses else "one on each bus"),
        )
    else:
        buses = _buses(homes, network) if homes else list(network.places[:count])

    scenario = Scenario(profiles=profiles, feeder=feeder, buses=buses, **fields)
    by_home = per_home_values(homes, scenario, report)
    defaults = {
        key: spec.default for key, spec in _FIELDS.items() if key not in fields and key not in by_home
    }
    return ScenarioFile(scenario.replace(**by_home), given.get("timezone"), report, defaults)


def _document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        given = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = f" in {text.split(chr(10))[int(number[1]) - 1][:100]!r}" if number else ""
        hint = ". Write paths with / and not \\" if "\\\\" in line else ""
        raise InputError(f"{path.name}: not valid TOML: {error}{line}{hint}") from None
    if type(given.get("version")) is not int or given["version"] != VERSION:
        raise InputError(
            f"{path.name}: needs version = {VERSION} at its top, the only format that this p2p-env reads"
            + (f", got {given['version']!r}" if "version" in given else ". p2p-env init writes an example")
        )
    check_keys(path.name, given, _KEYS)
    for table in (*ROLES, "feeder", "homes", "stays"):
        for entry in as_list(given.get(table)):
            for key in entry if isinstance(entry, Mapping) else ():
                belongs = key in ("name", "timezone") or (key in _FIELDS and isinstance(given[table], list))
                if key in _KEYS and not belongs and (table, key) != ("homes", "pv"):
                    raise InputError(
                        f"{table}.{key}: belongs at the top of the file, above the first [table]"
                    )
    return given


def _value(key: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    if set(value) != {"low", "high"}:
        raise InputError(
            f"{key}: a range is written {{ low = 5, high = 8 }}, got the keys {', '.join(value)}"
        )
    return Uniform(**value)


def _feeder(given: Any, folder: Path) -> str | Feeder:
    if isinstance(given, str):
        given = {"file" if "." in given else "name": given}
    check_keys("feeder", {} if given is None else given, ("name", "file", *_FEEDER_KEYS))
    settings = dict(given or {})
    if ("name" in settings) == ("file" in settings):
        raise InputError(f"feeder: give either a file, or the name of one of {', '.join(FEEDERS)}")
    if "file" in settings:
        for key in {"file", "line_types"} & set(settings):
            settings[key] = resolved(f"feeder.{key}", settings[key], folder)
        return read_feeder(settings.pop("file"), **settings)
    name = settings.pop("name")
    check_choice("feeder.name", name, FEEDERS)
    if settings:
        raise InputError(f"feeder.{next(iter(settings))}: applies only to a file")
    return str(name)


def _buses(homes: list[dict[str, Any]], feeder: Feeder) -> list[str]:
    """Each home's bus as the feeder spells it."""
    spellings: dict[str, list[str]] = {}
    for bus in feeder.buses:
        spellings.setdefault(folded(bus), []).append(bus)
    buses = []
    for home in homes:
        alike = spellings.get(folded(home["bus"]), [])
        if len(alike) != 1 and home["bus"] not in alike:
            check_choice(
                f"homes: the bus of {home['name']!r} on feeder {feeder.name}", home["bus"], feeder.buses
            )
        buses.append(alike[0] if len(alike) == 1 else home["bus"])
    return buses
