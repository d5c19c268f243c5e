// The demo's buttons. A real site has no such routes, and is not asked for them.

import { route } from "../api.js";
import { byId } from "../dom.js";
import { keepLoaded } from "../loader.js";
import { words } from "../vehicle.js";
import { order } from "./orders.js";
import { showActions } from "./rows.js";

const announce = (label) => ({ subject, alert }) =>
  `${label}${subject ? ` (${subject})` : ""}. Expect the alert “${words(alert)}”.`;

export function mountDemo(store) {
  const button = ({ kind, label }) => ({
    key: kind,
    label,
    press: () => order(store, (api) => api.send("POST", route`demo/faults/${kind}`), announce(label)),
  });
  store.watch(["me"], ({ me }) => (byId("demo").hidden = !me?.demo));
  keepLoaded(store, {
    keys: ["me"],
    wanted: ({ me }) => me?.demo && !byId("faults").childElementCount,
    fetch: ({ api }) => api.get("demo/faults"),
    show: (faults) => showActions(byId("faults"), faults?.items.map(button) ?? []),
  });
}
