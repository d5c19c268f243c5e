"""Reads YAML settings files into strict models. Errors name the key, and the nearest valid one."""

import difflib
import re
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from fleet.errors import InputError
from fleet.files import read_text

MAX_YAML_BYTES = 1_000_000
# Web pages and word processors put no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)
_OCTAL_OR_BASE_60 = re.compile(r"[-+]?0\d|.*:")

_Model = TypeVar("_Model", bound=BaseModel)


class Section(BaseModel):
    """A section is a group of settings that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class _Loader(yaml.SafeLoader):
    """This YAML loader refuses or keeps as text the values that plain YAML would silently change."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Refuses a key that is given twice. Plain YAML would keep only the second."""
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value[:60]!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_integer(self, node: yaml.ScalarNode) -> int | str:
        """Keeps 0500 and 1:30 as text, for each setting to parse. Plain YAML reads them as 320 and 90."""
        text = self.construct_scalar(node)
        return text if _OCTAL_OR_BASE_60.match(text) else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_integer)


def read_yaml(path: Path, what: str) -> dict[str, Any]:
    """Returns the mapping in a YAML file. A file with only comments gives an empty mapping."""
    text = _PASTED_SPACES.sub(lambda found: " " * len(found[0]), read_text(path, what, MAX_YAML_BYTES))
    try:
        content = yaml.load(text, _Loader)
    # PyYAML lets the last two escape for a value that does not fit its tag, such as `!!bool x`.
    except (yaml.YAMLError, ValueError, RecursionError, LookupError, AttributeError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: " if mark else ""
        problem = getattr(error, "problem", None) or "cannot be read"
        if "'\\t'" in problem:
            problem = "it holds a tab, where YAML needs spaces"
        raise InputError(f"{path}: {where}not valid YAML ({problem}); give {what}") from None
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no `key: value` lines; give {what}")
    return content


def validate(model: type[_Model], values: dict[str, Any], source: object) -> _Model:
    """Builds a `model` from `values`, or raises an InputError whose message starts with `source`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(model, error)}") from None


def explain(model: type[BaseModel], error: ValidationError) -> str:
    """Describes the first fault in one line.

    An unknown key goes first, as a typo also causes a missing one.
    """
    fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden" and not str(fault["loc"][-1]).isdecimal():
        valid = _keys_at(model, fault["loc"][:-1])
        nearest = difflib.get_close_matches(str(fault["loc"][-1]).lower(), valid, n=1, cutoff=0.4)
        return f"unknown setting {key}; " + (
            f"did you mean {nearest[0]}?" if nearest else f"use one of {', '.join(valid)}"
        )
    if fault["type"] in ("extra_forbidden", "invalid_key"):  # {x: 0,25} is x: 0 and a key 25.
        within = ".".join(str(part) for part in fault["loc"][:-1]) or "the file"
        return f"{within} holds {fault['loc'][-1]} without a name; write decimals with a point"
    if fault["type"] == "missing":
        return f"{key} is missing; add it"
    rule = re.sub("^(Input|String) should", "it should", fault["msg"].removeprefix("Value error, "))
    if fault["input"] is None:
        return f"{key} has no value; {rule}"
    if isinstance(fault["input"], dict | list):
        return f"{key}: {rule}" if key else rule
    return f"{key} is {str(fault['input'])[:60]!r}; {rule}"


def _keys_at(annotation: Any, location: Sequence[int | str]) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not location:
            return list(annotation.model_fields)
        field = annotation.model_fields.get(str(location[0]))
        return _keys_at(field.annotation, location[1:]) if field else []
    rest = location[1:] if typing.get_origin(annotation) in (dict, list, tuple) else location
    return [key for inner in typing.get_args(annotation) for key in _keys_at(inner, rest)]
