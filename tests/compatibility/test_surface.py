"""A program written against the release keeps working: every public name of the release is still there."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.compatibility.programs import Program

# One name of each part, which shows that the listing of that part works.
EXAMPLES = {
    "python": "Localizer(start=None)",
    "commands": "fleetloc map push --name VALUE",
    "topics": "fleetloc/v1/SITE/VEHICLE/down/receipt",
    "vehicle settings": "lasers.mount.yaw",
    "server settings": "merge.min_age_s",
    "routes": "get /api/v1/vehicles/{}/poses gives items.covariance",
    "metrics": "fleetloc_poses_stored_total counter",
}


@pytest.fixture(scope="module")
def surfaces(released_site, todays_site):
    return surface_of(released_site), surface_of(todays_site)


@pytest.mark.parametrize("part", EXAMPLES)
def test_every_name_of_the_release_is_still_there(surfaces, part):
    released, today = (set(surface[part]) for surface in surfaces)
    assert EXAMPLES[part] in released
    assert sorted(released - today) == []


def test_a_renamed_flag_is_missed(surfaces, released, tmp_path):
    source = shutil.copytree(released.source, tmp_path / "source")
    command = source / "fleetloc/cli/commands/agent.py"
    command.write_text(command.read_text().replace("record_max_mb", "record_limit_mb"))
    missed = set(surfaces[0]["commands"]) - set(names_in(Program(source))["commands"])
    assert missed == {"fleetloc agent --record-max-mb VALUE"}


def names_in(program):
    return json.loads(program.output_of(Path(__file__).with_name("surface.py")))


def surface_of(site):
    listed = names_in(site.program)
    metrics = re.findall(r"^# TYPE (.*)$", site.http.get("/metrics").text, re.MULTILINE)
    return listed | {"routes": list(routes(site.get("/openapi.json"))), "metrics": metrics}


def routes(description):
    """Each route, with its query parameters and the fields of its request and its answer."""
    schemas = description["components"]["schemas"]
    for path, methods in description["paths"].items():
        for method, operation in methods.items():
            route = f"{method} {re.sub(r'{[^}]*}', '{}', path)}"
            yield route
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "query":
                    yield f"{route} ?{parameter['name']}"
            bodies = [("takes", operation.get("requestBody", {}))]
            bodies += [("gives", body) for status, body in operation["responses"].items() if status < "300"]
            for verb, body in bodies:
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from (f"{route} {verb} {field}" for field in fields(schema, schemas))


def fields(schema, schemas):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    for name, inner in schema.get("properties", {}).items():
        yield name
        yield from (f"{name}.{field}" for field in fields(inner, schemas))
    for inner in (*schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else ())):
        yield from fields(inner, schemas)
