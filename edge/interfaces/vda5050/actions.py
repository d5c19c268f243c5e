"""Picks our actions out of `instantActions`, runs them, and keeps their states."""

import logging
from collections.abc import Awaitable, Callable
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from edge.interfaces.vda5050.messages import Dialect, Json
from edge.interfaces.vda5050.vehicle import MapSource, NamedMap, Placement, Vehicle
from fleet.errors import FleetlocError
from fleet.settings import explain

MAX_MESSAGE_BYTES = 1_000_000
MAX_STATES = 64  # They go out with every position.
_ENDED = ("FINISHED", "FAILED")

logger = logging.getLogger(__name__)


class Action(BaseModel):
    """An action is one entry of an `instantActions` message."""

    id: str = Field(alias="actionId", max_length=256)
    type: str = Field(alias="actionType")
    parameters: Any = Field(default=None, alias="actionParameters")  # Judged only in our own actions.

    def values(self) -> Json:
        given = self.parameters if isinstance(self.parameters, list) else []
        return {str(each.get("key")): each.get("value") for each in given if isinstance(each, dict)}


class _InstantActions(BaseModel):
    """This is the part of an `instantActions` message that we read."""

    actions: list[Action]


class Actions:
    """This runs the actions that concern localization, and keeps the state of each for publishing."""

    def __init__(self, vehicle: Vehicle, dialect: Dialect) -> None:
        self.states: dict[str, Json] = {}
        self._dialect = dialect
        self._handlers: dict[str, tuple[type[BaseModel], Callable[[Any], Awaitable[None]]]] = {
            dialect.set_pose: (Placement, vehicle.set_pose),
            "downloadMap": (MapSource, vehicle.download_map),
            "enableMap": (NamedMap, vehicle.enable_map),
            "deleteMap": (NamedMap, vehicle.delete_map),
        }

    def accept(self, payload: bytes) -> list[Action]:
        """Returns the actions to `run`. The others in the message are the controller's, or are repeats."""
        accepted = []
        for action in _parse(payload):
            if action.type == "clearInstantActions":
                self._forget(self._ended())
            elif action.type in self._handlers and action.id not in self.states:
                if len(self.states) >= MAX_STATES:
                    self._forget(self._ended()[:1])
                if len(self.states) >= MAX_STATES:
                    logger.warning("VDA 5050: %d actions are under way; ignoring further ones", MAX_STATES)
                    break
                self._note(action, "WAITING")
                accepted.append(action)
        return accepted

    async def run(self, actions: list[Action]) -> None:
        for action in actions:
            model, handle = self._handlers[action.type]
            self._note(action, "RUNNING")
            try:
                await handle(model.model_validate(action.values(), strict=False))
            except ValidationError as error:
                self._fail(action, explain(model, error))
            except (FleetlocError, OSError) as error:
                self._fail(action, str(error))
            except Exception as error:  # No action may stop the position from going out.
                logger.exception("VDA 5050: unexpected fault")
                self._fail(action, f"unexpected {type(error).__name__}; see the agent's log")
            else:
                self._note(action, "FINISHED")

    def _note(self, action: Action, status: str) -> None:
        self.states[action.id] = {"actionId": action.id, "actionType": action.type, "actionStatus": status}

    def _fail(self, action: Action, reason: str) -> None:
        logger.warning("VDA 5050: %s %r failed: %s", action.type, action.id, reason)
        self._note(action, "FAILED")
        self.states[action.id][self._dialect.action_result] = reason

    def _ended(self) -> list[str]:
        return [key for key, state in self.states.items() if state["actionStatus"] in _ENDED]

    def _forget(self, action_ids: list[str]) -> None:
        for each in action_ids:
            del self.states[each]


def _parse(payload: bytes) -> list[Action]:
    if len(payload) > MAX_MESSAGE_BYTES:
        logger.warning("VDA 5050: ignoring instantActions of more than %d bytes", MAX_MESSAGE_BYTES)
        return []
    try:
        return _InstantActions.model_validate_json(payload).actions
    except ValidationError as error:
        logger.warning("VDA 5050: ignoring instantActions: %s", explain(_InstantActions, error))
        return []
