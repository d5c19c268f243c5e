"""A VDA 5050 master control for one vehicle, on a real broker."""

import json
import uuid
from collections import defaultdict
from datetime import datetime, timezone

import paho.mqtt.client as mqtt

from fleet.backports import datetime_from_iso
from tests.support.waiting import eventually

ROOTS = {"2.1.0": "uagv/v2", "3.0.0": "vda5050/v3"}


class MasterControl:
    """A context manager. `section` is for the vehicle file, and `heard` has the payloads of each topic."""

    def __init__(self, broker, version):
        serial = uuid.uuid4().hex
        self.section = {"version": version, "broker": broker.url, "rate_hz": 50}
        self.section |= {"manufacturer": "acme", "serial_number": serial}
        self._header = {"headerId": 0, "timestamp": "2026-01-01T00:00:00.000Z", "version": version}
        self._header |= {"manufacturer": "acme", "serialNumber": serial}
        self._root, self.heard = f"{ROOTS[version]}/acme/{serial}", defaultdict(list)
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _, __, got: self.heard[got.topic.split("/")[-1]].append(got.payload)
        self._client.connect("127.0.0.1", broker.port)
        self._client.subscribe(f"{self._root}/#")

    def __enter__(self):
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def meanwhile(self):
        """Called while an action is awaited."""

    def next(self, name="fleetloc"):
        """A message that was made after this call, however many older ones are still on their way."""
        called = datetime.now(timezone.utc)

        def fresh():
            last = [json.loads(each) for each in self.heard[name][-2:]]
            # A message is stamped once its body is made, so only the one after it is surely new.
            return len(last) == 2 and datetime_from_iso(last[0]["timestamp"]) > called and last[1]

        return eventually(fresh)

    def publish(self, name, payload, retain=False):
        self._client.publish(f"{self._root}/{name}", payload, 1, retain).wait_for_publish()

    def send(self, action_type, values, action_id="a", retain=False):
        parameters = [{"key": key, "value": value} for key, value in values.items()]
        action = {"actionId": action_id, "actionType": action_type, "actionParameters": parameters}
        message = self._header | {"actions": [action | {"blockingType": "NONE"}]}
        self.publish("instantActions", json.dumps(message), retain)

    def act(self, action_type, **values):
        """FINISHED, or why it failed."""
        action_id = uuid.uuid4().hex
        self.send(action_type, values, action_id)

        def outcome():
            self.meanwhile()
            last = json.loads(self.heard["fleetloc"][-1])
            for state in last.get("actionStates") or last.get("instantActionStates", []):
                if state["actionId"] == action_id and state["actionStatus"] in ("FINISHED", "FAILED"):
                    return state.get("resultDescription") or state.get("actionResult", state["actionStatus"])
            return None

        return eventually(outcome)

    def maps(self):
        return {(each["mapId"], each["mapVersion"]): each["mapStatus"] for each in self.next()["maps"]}
