// The selected vehicle: how it is, and what it can be told to do.

import { route } from "../api.js";
import { byId, onClick, setText, when } from "../dom.js";
import { keepLoaded } from "../loader.js";
import { condition, degrees, poseText, words } from "../vehicle.js";
import { ask } from "./orders.js";
import { whereabouts } from "./vehicles.js";

const COMMANDS = { set_pose: "Set pose", relocalize: "Relocalize" };
const OUTCOMES = {
  pending: ["waiting for the vehicle", "warning"],
  done: ["the vehicle has taken it", "good"],
  unconfirmed: ["the vehicle never answered", "bad"],
  expired: ["not done, as the vehicle's sensors were silent", "bad"],
  refused: ["not done, as the vehicle refused it", "bad"],
  wrong_map: ["not done, as the vehicle is on another map", "bad"],
};

export function mountVehiclePage(store) {
  store.watch(["vehicles", "selected", "moment"], show);
  store.watch(["selected"], () => showDetails(null, "Loading…"));
  keepLoaded(store, {
    keys: ["selected"],
    wanted: ({ selected }) => selected,
    fetch: ({ api, selected }) =>
      Promise.all(["", "/commands?limit=20"].map((part) => api.get(route`vehicles/${selected}` + part))),
    show: showDetails,
  });
  onClick("close-vehicle", () => store.select(null));
  onClick("relocalize", () => askToRelocalize(store, store.state.selected));
  onClick("set-pose", () => {
    const id = store.state.selected;
    const hint = `Click where ${id} is, then a point ahead of it. Or continue to type.`;
    store.set({ sketch: { hint, points: [], most: 2, finish: (points) => askForPose(store, id, points) } });
  });
}

function show({ vehicles, selected, moment, mapName }) {
  const vehicle = vehicles.find(({ id }) => id === selected);
  byId("vehicle").hidden = !vehicle;
  if (!vehicle) return;
  const { label, tone } = condition(moment ? { online: true, state: moment.state } : vehicle);
  setText(byId("vehicle-name"), vehicle.id);
  setText(byId("vehicle-state"), moment ? `was ${label}` : label);
  byId("vehicle-state").dataset.tone = tone;
  setText(byId("vehicle-pose"), moment ? poseText(moment) : whereabouts(vehicle));
  byId("relocalize").disabled = !vehicle.online;
  byId("set-pose").disabled = !vehicle.online || vehicle.map !== mapName; // A click must be in its own frame.
}

function showDetails(answers, fault) {
  const [vehicle, commands] = answers ?? [];
  setText(byId("vehicle-facts"), fault || facts(vehicle));
  const last = commands?.items.find(({ action }) => action in COMMANDS);
  const [outcome, tone] = OUTCOMES[last?.state] ?? [last?.state, "muted"];
  const text = last && `${COMMANDS[last.action]}, by ${last.author} at ${when(last.created_at)}: ${outcome}`;
  setText(byId("command"), text ?? "");
  byId("command").dataset.tone = tone;
}

function facts({ map, map_version: version, reason, health }) {
  const age = ({ kind, name, last }) =>
    `${words(kind)}${name ? ` “${name}”` : ""} ${Math.max(health.t - last, 0).toFixed(1)}\u00a0s`;
  const heard = health?.sensors.length && `last heard: ${health.sensors.map(age).join(", ")}`;
  const reported = [heard, health && `reports queued: ${health.outbox_depth}`];
  return [reason, version ? `${map}, version ${version}` : map, ...reported].filter(Boolean).join(" · ");
}

function askForPose(store, id, [at, ahead]) {
  const map = store.state.mapName; // The vehicle refuses a pose that was meant for another map.
  const heading = ahead ? degrees(Math.atan2(ahead[1] - at[1], ahead[0] - at[0])) : "";
  const number = (name, label, value = "") =>
    ({ name, label, value, type: "number", step: "any", required: true });
  ask(store, {
    title: `Set the pose of ${id}`,
    text: "It gives up its present estimate and goes on from this one.",
    fields: [
      number("x", "x (m)", at?.[0].toFixed(2)),
      number("y", "y (m)", at?.[1].toFixed(2)),
      number("heading", "Heading (°)", heading),
    ],
    verb: "Send pose",
    send: (api, typed) => {
      const turn = (typed.heading * Math.PI) / 180;
      const yaw = Math.atan2(Math.sin(turn), Math.cos(turn));
      const pose = { x: Number(typed.x), y: Number(typed.y), yaw, map };
      return api.send("POST", route`vehicles/${id}/pose`, pose);
    },
    done: `Sent the pose to ${id}.`,
  });
}

function askToRelocalize(store, id) {
  ask(store, {
    title: `Relocalize ${id}?`,
    text: "It gives up its present estimate and searches the whole map.",
    verb: "Relocalize",
    send: (api) => api.send("POST", route`vehicles/${id}/relocalize`),
    done: `Told ${id} to relocalize.`,
  });
}
