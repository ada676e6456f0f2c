"""Reading scenario files, and changing their keys, with errors that name the place, the cause and the remedy."""

import copy
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pevflow.sumo_networks.errors import InputError, suggestion
from pevflow.sumo_networks.scenario import FORMAT, Scenario
from pevflow.sumo_networks.textfiles import read_text

BUILT_IN = Path(__file__).parent / "scenarios"
_MAX_BYTES = 20_000_000
_MESSAGES = {
    "float_parsing": "must be a plain number such as 0.15, with a decimal point and no unit",
    "int_parsing": "must be a whole number such as 50, with no unit",
    "int_from_float": "must be a whole number",
    "tuple_type": "must be a list in square brackets, such as [1, 2]",
    "model_type": "must be a table of keys",
}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(source: "str | Path | Scenario" = "a13", values: Mapping[str, object] | None = None) -> Scenario:
    """A scenario from a built-in name, a TOML file or a folder with scenario.toml, with `values` set in it."""
    scenario = source if isinstance(source, Scenario) else _read(_find(source))
    return with_values(scenario, values) if values else scenario


def make_scenario(data: Mapping[str, Any], place: str = "scenario") -> Scenario:
    """Check nested tables of keys. Errors begin with `place`."""
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        # pydantic drops a bad item from its list, and then finds the list too short.
        causes = [found for found in error.errors() if found["type"] != "too_short" or not found["input"]]
        problems = list(dict.fromkeys(_explain(problem) for problem in causes or error.errors()))
        more = [f"... and {len(problems) - 5} more."] if len(problems) > 5 else []
        raise InputError("\n".join([f"{place}: {problem}" for problem in problems[:5]] + more)) from None


def with_values(scenario: Scenario, values: Mapping[str, object]) -> Scenario:
    """A copy with dotted keys set. `station.plugs` sets every station's, and `station.1.plugs` the second's."""
    data = scenario.model_dump(mode="json")
    for key, value in values.items():
        _assign(data, key.strip().lower().split("."), _plain(value), key)
    changed = make_scenario(data, f"scenario '{scenario.name}'")
    if scenario.attached and [(s.position_m, s.length_m) for s in changed.station] != [
        (s.position_m, s.length_m) for s in scenario.station
    ]:
        raise InputError("station: its place is built into the attached network. Run pevflow attach again to move it.")
    return changed


def parse_assignments(texts: Iterable[str]) -> dict[str, object]:
    """`KEY=VALUE` texts from a command line."""
    values = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"'{text}' is not KEY=VALUE. Write for example station.plugs=50.")
        values[key.strip()] = value.strip() if key.strip() in ("name", "description") else parse_value(value)
    return values


def parse_value(text: str) -> object:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def _plain(value: object) -> object:
    """A copy in Python's own types, of a table or a NumPy value too."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def _find(source: str | Path) -> Path:
    path = Path(source)
    if path.is_file():
        return path
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    if str(source).lower() in built_in_names():
        return BUILT_IN / f"{str(source).lower()}.toml"
    if path.is_dir():
        raise InputError(f"{path}: this folder has no scenario.toml. Make one with: pevflow init DIR")
    raise InputError(
        f"{source}: no such file, folder or built-in scenario. {suggestion(str(source), built_in_names())}"
    )


def _read(path: Path) -> Scenario:
    if path.suffix.lower() == ".sumocfg":
        raise InputError(f"{path}: this is a SUMO configuration. Make a scenario of it with: pevflow attach")
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        data = _lower_keys(_parse(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_toml_hint(text, str(error))}".strip()) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: a number in it has thousands of digits. Is it the right file?") from None
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply to be a scenario.") from None
    version = data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this pevflow reads ({FORMAT}). Upgrade pevflow.")
    data.setdefault("name", path.resolve().parent.name if path.name == "scenario.toml" else path.stem)
    attached = data.get("attached")
    if isinstance(attached, dict) and isinstance(attached.get("config"), str):
        attached["config"] = (path.parent / attached["config"]).resolve()
    return make_scenario(data, str(path))


def _parse(text: str) -> dict[str, Any]:
    """Text copied from a web page may have no-break spaces between its keys and values."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.replace("\xa0", " "))


def _toml_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    lines = text.split("\n")
    line = lines[int(found[1]) - 1].strip() if found and int(found[1]) <= len(lines) else ""
    if re.search(r"=\s*-?\d+,\d+", line):
        return f"Write a decimal point, not a comma, in: {line[:80]}"
    if re.search("[“”‘’]", line):  # noqa: RUF001
        return f"Use straight quotes in: {line[:80]}"
    return (
        f"Each line is `key = value`, `[table]` or a # comment, with text in quotes. It reads: {line[:80]}"
        if line
        else ""
    )


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    # The layout's keys include SUMO's edge ids, whose case matters.
    lowered = {key.lower(): item if key == "layout" else _lower_keys(item, path) for key, item in value.items()}
    if len(lowered) < len(value):
        twice = next(key for key in lowered if sum(other.lower() == key for other in value) > 1)
        raise InputError(f"{path}: the key '{twice}' is given twice, in different letter case. Keep one.")
    return lowered


def _assign(node: Any, path: list[str], value: object, key: str) -> None:
    head, rest = path[0], path[1:]
    if isinstance(node, list):
        if not head.isdecimal():
            if not node:
                raise InputError(f"{key}: the scenario has none of these to change.")
            for item in node:
                _assign(item, path, value, key)
        elif int(head) >= len(node):
            raise InputError(f"{key}: there are {len(node)} of these, counted from 0.")
        elif rest:
            _assign(node[int(head)], rest, value, key)
        else:
            node[int(head)] = value
    elif not isinstance(node, dict):
        raise InputError(f"{key}: this is one value, with no '{head}' inside it.")
    elif rest:
        if node.get(head) is None:
            node[head] = {}
        _assign(node[head], rest, value, key)
    else:
        node[head] = [value] if head in ("dead", "stuck") and isinstance(value, int) else value


def _explain(problem: Any) -> str:
    location = [str(part) for part in problem["loc"]]
    key = ".".join(location).replace("station.0.", "station.")
    if problem["type"] == "extra_forbidden":
        inner = problem["input"]
        typed = f"{key}.{next(iter(inner))}" if isinstance(inner, dict) and inner else key
        return f"unknown key '{typed}'. {_nearest_key(location)}"
    if problem["type"] == "missing" and location[-1].isdecimal():
        return f"{key.rpartition('.')[0]}: give one number, or a range such as [0.2, 0.8]."
    if problem["type"] == "missing":
        return f"{key} is missing. `pevflow init DIR` writes a complete scenario to start from."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must").replace("Tuple", "list")
    message = _MESSAGES.get(problem["type"], message.replace(" after validation", ""))
    if problem["type"] == "model_type" and problem["ctx"]["class_name"] == "Profile":
        message = 'must be one number, or a table such as { begin = "07:00", step_s = 300, values = [10, 20] }'
    value = problem["input"]
    given = (
        "" if isinstance(value, dict | list | tuple) else f" = {repr(value) if isinstance(value, str) else value}"[:63]
    )
    return (f"{key}{given}: {message}" if key else message) + ("" if message.endswith("?") else ".")


def _nearest_key(location: list[str]) -> str:
    model: type[BaseModel] = Scenario
    for part in location[:-1]:
        if part in model.model_fields:
            model = table_type(model.model_fields[part].annotation) or model
    for name, field in Scenario.model_fields.items():
        table = table_type(field.annotation)
        if table and location[-1] in table.model_fields:
            return f"Did you mean '{name}.{location[-1]}'?"
    if location[-1] in Scenario.model_fields:
        return f"Did you mean '{location[-1]}'? In a file, a key outside all tables stands before the first [table]."
    inside = "".join(f"{part}." for part in location[:-1] if not part.isdecimal())
    return suggestion(location[-1], model.model_fields).replace("mean '", f"mean '{inside}")


def table_type(annotation: object) -> type[BaseModel] | None:
    """The table class in a field's type, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_type, typing.get_args(annotation))), None)
