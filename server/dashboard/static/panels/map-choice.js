// Which map is shown, or why none is.

import { byId, element, setText, syncChildren } from "../dom.js";

export function mountMapChoice(store) {
  const choice = byId("map-name");
  choice.addEventListener("change", () => {
    store.select(null);
    store.showMap(choice.value);
  });
  byId("heat").addEventListener("click", () => store.set({ heat: !store.state.heat }));
  store.watch(["heat"], ({ heat }) => {
    byId("heat").setAttribute("aria-pressed", heat);
    byId("heat-key").hidden = !heat;
  });
  byId("persistence").addEventListener("click", () => {
    store.set({ showsPersistence: !store.state.showsPersistence });
  });
  store.watch(["showsPersistence"], ({ showsPersistence }) => {
    byId("persistence").setAttribute("aria-pressed", showsPersistence);
    byId("persistence-key").hidden = !showsPersistence;
  });
  store.watch(["diff"], ({ diff }) => (byId("diff-key").hidden = !diff));
  store.watch(["maps", "mapName"], ({ maps, mapName }) => {
    const options = (maps ?? []).map(({ name, version }) => ({ key: name, version }));
    syncChildren(choice, options, () => element("option"), showOption);
    if (choice.value !== mapName) choice.value = mapName;
    choice.hidden = options.length === 0;
  });
  store.watch(["token", "connection", "maps", "drawing", "mapFault", "heat", "quality"], (state) => {
    const text = note(state);
    setText(byId("map-note"), text);
    byId("map-note").hidden = !text;
  });
}

function showOption(option, { key, version }) {
  option.value = key;
  setText(option, `${key}, version ${version}`);
}

function note({ connection, maps, drawing, mapFault, heat, quality }) {
  if (connection === "lost") return "";
  if (mapFault) return mapFault;
  if (maps?.length === 0) return "No map yet. Send one with: fleetloc map push MAP --name NAME";
  if (heat && quality?.cells.length === 0) return "No quality yet: it appears where vehicles have driven.";
  return drawing ? "" : "Loading the map…";
}
