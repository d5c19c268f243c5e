// The fleet list, with vehicles in trouble first.

import { byId, when } from "../dom.js";
import { condition, poseText } from "../vehicle.js";
import { MOST_ROWS, showRows } from "./rows.js";

const { compare } = new Intl.Collator(undefined, { numeric: true });
const RANKS = { bad: 0, warning: 1, muted: 2, good: 3 };

export function mountVehicles(store) {
  byId("search").addEventListener("input", ({ target }) => store.set({ search: target.value }));
  store.watch(["token"], () => (byId("search").value = ""));
  store.watch(["vehicles", "selected", "search"], (state) => {
    const terms = state.search.toLowerCase().split(/\s+/).filter(Boolean);
    const found = state.vehicles
      .map((vehicle) => ({ vehicle, ...condition(vehicle) }))
      .filter(({ vehicle: { id, map }, label }) =>
        terms.every((term) => `${id} ${label} ${map}`.toLowerCase().includes(term)),
      )
      .sort((a, b) => RANKS[a.tone] - RANKS[b.tone] || compare(a.vehicle.id, b.vehicle.id));
    const rows = found.slice(0, MOST_ROWS).map(({ vehicle, label, tone }) => ({
      key: vehicle.id,
      name: vehicle.id,
      label,
      tone,
      detail: whereabouts(vehicle),
      pressed: vehicle.id === state.selected,
      press: () => store.select(vehicle.id === state.selected ? null : vehicle.id),
    }));
    showRows("vehicles", rows, note(state, found.length));
  });
}

function note({ heardAt, vehicles }, found) {
  if (!heardAt) return "Loading…";
  if (!vehicles.length) return "No vehicles yet. Add one with: fleetloc vehicle add";
  if (!found) return "No vehicle matches.";
  return found > MOST_ROWS ? `And ${found - MOST_ROWS} more; search to find them.` : "";
}

export function whereabouts({ pose, online }) {
  if (!pose) return "No pose yet";
  if (online) return poseText(pose);
  return `Last at x ${pose.x.toFixed(2)}, y ${pose.y.toFixed(2)} m, ${when(pose.t)}`;
}
