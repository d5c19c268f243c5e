// The versions of the map that is shown: what each changed, and decisions about them.

import { route } from "../api.js";
import { byId, onClick, setText, when } from "../dom.js";
import { keepLoaded } from "../loader.js";
import { ask, order } from "./orders.js";
import { MOST_ROWS, showRows } from "./rows.js";

const TONES = { active: "good", pending: "warning", rejected: "bad" };
const OFFERS = { pending: ["approve", "reject"], superseded: ["activate"], rejected: ["activate"] };
const GOES_OUT = "Every vehicle on the map is offered it at once.";
const DECISIONS = {
  approve: { verb: "Approve", text: GOES_OUT },
  activate: { verb: "Activate", text: GOES_OUT },
  reject: { verb: "Reject", text: "The reports behind it are discarded." },
  rollback: { verb: "Roll back", text: `The version before the active one returns. ${GOES_OUT}` },
};

export function mountVersions(store) {
  let listed = { items: [], note: "" };
  const show = (items, note) => {
    listed = { items, note };
    showRows("versions", items.map((version) => row(store, version)), note);
    byId("roll-back").disabled = !items.some(({ state, parent }) => state === "active" && parent);
  };
  store.watch(["mapName", "token"], ({ mapName }) => show([], mapName ? "Loading…" : "There is no map."));
  store.watch(["diff"], () => show(listed.items, listed.note));
  store.watch(["maps", "mapName"], ({ maps, mapName }) => {
    setText(byId("pending"), maps?.find(({ name }) => name === mapName)?.pending ? " · 1 pending" : "");
  });
  keepLoaded(store, {
    keys: ["tab", "mapName"],
    wanted: ({ tab, mapName }) => tab === "maps" && mapName,
    fetch: ({ api, mapName }) => api.get(route`maps/${mapName}/versions?limit=${MOST_ROWS}`),
    show: (page, fault) => show(page?.items ?? [], fault || "Pick a version to see its changes on the map."),
  });
  onClick("roll-back", () => decide(store, "rollback"));
}

function row(store, { version, state, author, reason, created_at: at, changes, decisions, ...fleet }) {
  const refused = fleet.refused_by.length ? ` · refused by ${fleet.refused_by.join(", ")}` : "";
  const lines = [
    `${when(at)}, by ${author}`,
    `Cells +${changes.added} −${changes.removed} · reflectors changed: ${changes.reflectors}`,
    ...decisions.map((each) => `${each.action} by ${each.author}${each.reason ? `: ${each.reason}` : ""}`),
    (fleet.vehicles.length || refused) && `Vehicles on it: ${fleet.vehicles.length}${refused}`,
  ];
  const offer = (action) => ({ key: DECISIONS[action].verb, press: () => decide(store, action, version) });
  return {
    key: String(version),
    name: `Version ${version}`,
    label: state,
    tone: TONES[state] ?? "muted",
    lead: reason,
    detail: lines.filter(Boolean).join("\n"),
    pressed: store.state.diff?.to === version,
    press: () => toggleDiff(store, version),
    actions: (OFFERS[state] ?? []).map(offer),
  };
}

function toggleDiff(store, version) {
  const { mapName, diff } = store.state;
  if (diff?.to === version) return store.set({ diff: null });
  return order(store, async (api) => {
    const loaded = await api.get(route`maps/${mapName}/diff?to=${version}`);
    if (store.state.mapName === mapName && store.state.tab === "maps") store.set({ diff: loaded });
  });
}

function decide(store, action, version) {
  const { mapName } = store.state;
  const { verb, text } = DECISIONS[action];
  const path = route`maps/${mapName}/` + (version ? `versions/${version}/${action}` : action);
  ask(store, {
    title: version ? `${verb} version ${version} of ${mapName}?` : `${verb} ${mapName}?`,
    text,
    fields: [{ name: "reason", label: "Reason (optional)", maxLength: 500 }],
    verb,
    send: (api, values) => api.send("POST", path, values),
    done: `${verb}: done.`,
  });
}
