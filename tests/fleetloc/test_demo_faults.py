import asyncio
import secrets

import httpx
import pytest

from fleet.mqtt import make_client
from fleet.wire.commands import Command, Confirmation
from fleet.wire.topics import down_topic, up_topic
from fleetloc.demo.drive import enrolled
from fleetloc.demo.faults import EVERY_S, FIRST_AT_S, FaultScheduler, fault_routes
from fleetloc.demo.scene import MAP_NAME, warehouse_scene
from fleetloc.sim.faults import FAULTS
from server.app import running_site
from server.settings import ServerSettings
from tests.support.site import SiteUnderTest, eventually


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, scheduler, scene = (
        tmp_path_factory.mktemp("demo"),
        FaultScheduler(scheduled=False),
        warehouse_scene(1),
    )
    with (
        running_site(ServerSettings(data_dir=folder, port=0, mqtt_port=0), fault_routes(scheduler)) as site,
        enrolled(site, scene, folder / "vehicles", scheduler) as (vehicle,),
        httpx.Client(
            base_url=site.url, headers={"Authorization": f"Bearer {site.token}"}, timeout=60, trust_env=False
        ) as http,
    ):
        scheduler.begin(scene)
        yield SiteUnderTest(site, http), vehicle, folder / "vehicles" / "demo-01"


def test_an_agent_obeys_and_confirms_commands(demo):
    site, (agent, injector), state = demo
    stream, link, estimates = injector.measurements(), agent.link, []

    async def ask(action, map_name=MAP_NAME, **fields):
        command = Command(id=secrets.token_hex(8), action=action, map=map_name, ttl_s=60, **fields)
        async with make_client(site.broker, command.id) as client, asyncio.timeout(120):
            await client.subscribe(up_topic(link.site, link.vehicle, Confirmation.kind))
            await client.publish(down_topic(link.site, link.vehicle, command.kind), command.encode())
            while not len(client.messages):
                agent.tick(injector.simulation.start_time + injector.now_s)
                await asyncio.sleep(0.02)
            return Confirmation.decode((await anext(client.messages)).payload).result

    def step():
        while not (estimate := agent.process(next(stream))):
            pass
        estimates.append(estimate)
        return estimate

    for _ in range(30):
        step()
    assert asyncio.run(ask("set_pose", "another", pose=(9, 9, 0))) == "wrong_map"
    assert asyncio.run(ask("set_pose", pose=(24, 14, 1))) == "done"
    assert step().pose == pytest.approx((24, 14, 1), abs=0.5)
    assert estimates[-1].epoch > estimates[-2].epoch
    assert asyncio.run(ask("relocalize")) == "done"
    assert step().state != "localized"
    assert asyncio.run(ask("keep_recording")) == "done"
    assert eventually(lambda: list(state.glob("incidents/*-asked/start.txt")))


def test_a_button_takes_a_vehicle_off_the_air_for_a_while(demo):
    site, (_, injector), _ = demo
    assert [each["kind"] for each in site.items("/demo/faults")] == list(FAULTS)
    assert site.http.post("/api/v1/demo/faults/flood").status_code == 404
    assert site.http.post("/api/v1/demo/faults/offline", headers={"Authorization": ""}).status_code == 401
    assert eventually(lambda: site.vehicle("demo-01")["online"])
    assert site.http.post("/api/v1/demo/faults/offline").json()["subject"] == "demo-01"
    injector.now_s = injector.injected[0].from_s
    assert eventually(lambda: not site.vehicle("demo-01")["online"])
    injector.now_s = injector.injected[0].until_s
    assert eventually(lambda: site.vehicle("demo-01")["online"])


def test_the_schedule_comes_to_every_fault_in_turn():
    scheduler, scene = FaultScheduler(scheduled=True), warehouse_scene(1)
    scheduler.begin(scene)
    injector = scene.injectors["demo-01"]
    for second in range(int(FIRST_AT_S + EVERY_S * len(FAULTS))):
        injector.now_s = second
        scheduler.follow_schedule()
    assert sorted(each.kind for each in injector.injected) == sorted(FAULTS)
    assert injector.injected[0].from_s > FIRST_AT_S
