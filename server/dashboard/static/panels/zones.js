// Parts of the map that no merge may change.

import { route } from "../api.js";
import { byId, onClick, when } from "../dom.js";
import { ask } from "./orders.js";
import { showRows } from "./rows.js";

export function mountZones(store) {
  store.watch(["zones", "mapName", "token"], ({ zones, mapName }) => {
    byId("lock-zone").disabled = !mapName;
    const note = zones.length ? "" : "None. A merge changes nothing within a locked zone.";
    showRows("zones", zones.map((zone) => row(store, mapName, zone)), note);
  });
  onClick("lock-zone", () => {
    const hint = "Click two corners of a box, or every corner of a polygon.";
    store.set({ sketch: { hint, points: [], finish: (points) => askToLock(store, points) } });
  });
}

function row(store, mapName, { name, polygon, author, created_at: at }) {
  const middle = (axis) => polygon.reduce((sum, corner) => sum + corner[axis], 0) / polygon.length;
  const question = {
    title: `Unlock ${name}?`,
    text: "Merges may then change the map there.",
    verb: "Unlock",
    send: (api) => api.send("DELETE", route`maps/${mapName}/zones/${name}`),
  };
  return {
    key: name,
    name,
    label: "locked",
    tone: "muted",
    detail: `${when(at)}, by ${author}`,
    press: () => store.set({ place: { x: middle(0), y: middle(1), label: name } }),
    actions: [{ key: "Unlock", press: () => ask(store, question) }],
  };
}

function askToLock(store, points) {
  const { mapName } = store.state;
  const value = points.map((point) => point.map((m) => m.toFixed(2))).join(" ");
  ask(store, {
    title: `Lock a zone of ${mapName}`,
    text: "Two corners make a box, and more make a polygon.",
    fields: [
      { name: "zone", label: "Name", required: true },
      { name: "corners", label: "Corners (m)", value, placeholder: "0,0 12,4", required: true },
    ],
    verb: "Lock",
    send: (api, { zone, corners }) =>
      api.send("POST", route`maps/${mapName}/zones`, { name: zone, polygon: polygonOf(corners) }),
  });
}

function polygonOf(text) {
  const corners = text.trim().split(/(?<![,\s])\s+/).map((corner) => corner.split(",").map(parseFloat));
  if (corners.length < 2 || corners.some((corner) => corner.length !== 2 || !corner.every(Number.isFinite))) {
    throw new Error("give two or more corners as x,y with spaces between, such as 0,0 12,4");
  }
  const [a, b] = corners;
  return corners.length > 2 ? corners : [a, [b[0], a[1]], b, [a[0], b[1]]];
}
