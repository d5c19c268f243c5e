"""Prints, as JSON, the public names of the source tree that it runs in. Each name is a line of text.

It runs on the release and on today's code alike, so it finds a class by its name and not by its module.
"""

import dataclasses
import importlib
import inspect
import json
import re
import runpy
import typing
from pathlib import Path
from unittest import mock

import typer
from pydantic import BaseModel

import fleetloc


def defined(name, *packages):
    """The one class or function of this name in these packages."""
    pattern = re.compile(rf"^(class|def) {name}\b", re.MULTILINE)
    files = (each for package in packages for each in Path(package).rglob("*.py"))
    [path] = [each for each in files if pattern.search(each.read_text())]
    return getattr(importlib.import_module(".".join(path.with_suffix("").parts)), name)


def python_api():
    for name in fleetloc.__all__:
        thing = getattr(fleetloc, name)
        yield name
        if name not in ("InputError", "Map", "Estimate"):  # Users get these, and never make one.
            yield from signature(name, thing)
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
        yield from (f"{name}.{field}" for field in getattr(thing, "_fields", ()))
    for method in ("process", "set_pose"):
        yield from signature(f"Localizer.{method}", getattr(fleetloc.Localizer, method))


def signature(name, function):
    """A new required argument breaks a caller as surely as a lost one, so one line lists them all."""
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires {sorted(each.name for each in parameters if each.default is each.empty)}"
    for position, each in enumerate(parameters):
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name}({each.name}{default})"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} at {position}"


def command_line():
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as started:
        runpy.run_module("fleetloc", run_name="__main__")
    return commands("fleetloc", typer.main.get_command(started.call_args.args[0]))


def commands(name, command):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{name} takes an argument at {position}" for position in range(len(arguments)))
    for option in command.params:
        if option.param_type_name == "option":
            for flag in (*option.opts, *option.secondary_opts):
                yield f"{name} {flag}{'' if option.is_flag else ' VALUE'}"
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", subcommand)


def topics():
    for kinds, topic in (("Up", "up_topic"), ("Down", "down_topic")):
        yield from (defined(topic, "fleet")("SITE", "VEHICLE", kind) for kind in defined(kinds, "fleet"))


def setting_keys(annotation, prefix=""):
    if typing.get_origin(annotation) is None and inspect.isclass(annotation):
        for name, field in annotation.model_fields.items() if issubclass(annotation, BaseModel) else ():
            key = f"{prefix}{field.alias or name}"
            yield key
            yield from setting_keys(field.annotation, f"{key}.")
    for inner in typing.get_args(annotation):
        yield from setting_keys(inner, prefix)


if __name__ == "__main__":
    surface = {
        "python": python_api(),
        "commands": command_line(),
        "topics": topics(),
        "vehicle settings": setting_keys(defined("VehicleSettings", "edge", "fleet")),
        "server settings": setting_keys(defined("ServerSettings", "server")),
    }
    print(json.dumps({part: sorted(names) for part, names in surface.items()}))
