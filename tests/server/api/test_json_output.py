import json

from fleet.maps.flmap import write_flmap
from fleetloc.cli.commands import audit, map_decisions, map_push, map_versions, map_zones, token


def test_scripts_can_push_a_map_and_list_what_the_server_holds(site, wall, tmp_path, capsys):
    def answer(command, *arguments):
        command(
            *arguments, as_json=True, server=site.env["FLEETLOC_SERVER"], token=site.env["FLEETLOC_TOKEN"]
        )
        return json.loads(capsys.readouterr().out)

    write_flmap(tmp_path / "dock.flmap", wall(5))
    assert answer(map_push.push, tmp_path / "dock.flmap", "scripted")["version"] == 1
    assert "scripted" in [each["name"] for each in answer(map_versions.list_maps)["maps"]]
    assert [each["state"] for each in answer(map_versions.versions, "scripted")["versions"]] == ["active"]
    pulled = answer(map_versions.pull, "scripted", tmp_path / "pulled.flmap")
    assert (pulled["version"], pulled["cells"]) == (1, len(wall(5).cells()))
    write_flmap(tmp_path / "dock.flmap", wall(6))
    assert answer(map_push.push, tmp_path / "dock.flmap", "scripted")["changed"]
    assert answer(map_decisions.rollback, "scripted") == {"name": "scripted", "version": 1}
    assert answer(audit.audit, "", "scripted")["entries"][-1]["action"] == "map.rolled_back"
    assert answer(map_zones.zones, "scripted") == {"zones": []}
    roles = {each["name"]: each["role"] for each in answer(token.list_tokens)["tokens"]}
    assert roles["admin"] == "admin"
    assert set(roles.values()) <= {"viewer", "admin"}
