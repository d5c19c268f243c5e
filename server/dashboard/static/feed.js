// Keeps the store up to date with the server for as long as there is a token.

import { Api, Refused, route } from "./api.js";

const RECONNECT_MS = 1_000;
const MAP_CHECK_MS = 3_000;

export function startFeed(store) {
  let api = null;
  store.watch(["token"], ({ token }) => {
    api?.close();
    api = token ? new Api(token) : null;
    store.set({ api });
    if (!api) return;
    repeat(store, api, RECONNECT_MS, followFleet, () => ({ connection: "lost" }));
    repeat(store, api, MAP_CHECK_MS, refreshMaps, mapFault);
  });
  store.watch(["mapName", "heat"], () => api && attempt(store, api, loadMap, mapFault));
  store.watch(["edits"], () => api && attempt(store, api, refreshMaps, mapFault));
}

const mapFault = (error) => ({ mapFault: `Cannot load the map (${error.message}). Trying again.` });

async function repeat(store, api, pauseMs, step, onFault) {
  while (!api.closed) {
    await attempt(store, api, step, onFault);
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}

async function attempt(store, api, step, onFault) {
  try {
    await step(store, api);
  } catch (error) {
    if (api.closed) return;
    if (error instanceof Refused) store.useToken(null, "The server does not accept this token.");
    else store.set(onFault(error));
  }
}

async function followFleet(store, api) {
  store.set({ me: await api.get("me") });
  await api.listen("events", (name, { vehicles, alerts }) => {
    if (name !== "fleet") return;
    if (store.state.connection === "lost") attempt(store, api, refreshMaps, mapFault);
    store.set({ vehicles, alerts, connection: "live", heardAt: new Date() });
  });
  throw new Error("the server closed the stream");
}

async function refreshMaps(store, api) {
  const maps = await api.list("maps");
  store.set({ maps });
  if (!maps.length) store.set({ mapFault: "" });
  const has = (name) => maps.some((map) => map.name === name);
  if (has(store.state.mapName)) await loadMap(store, api);
  else store.showMap(store.state.vehicles.find(({ map }) => has(map))?.map ?? maps[0]?.name ?? null);
}

async function loadMap(store, api) {
  const { maps, mapName, drawing, heat } = store.state;
  const listed = maps?.find((map) => map.name === mapName);
  if (!listed) return;
  const load = async (key, pick = (answer) => answer) => {
    const loaded = pick(await api.get(route`maps/${mapName}/${key}`));
    if (store.state.mapName === mapName) store.set({ [key]: loaded });
  };
  const items = (answer) => answer.items;
  await Promise.all([
    listed.version !== drawing?.version && load("drawing"),
    load("reflectors", items),
    load("zones", items),
    heat && load("quality"),
  ]);
  store.set({ mapFault: "" });
}
