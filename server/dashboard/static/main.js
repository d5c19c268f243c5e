// The feed writes to one store, and every view draws itself from that store.

import { startFeed } from "./feed.js";
import { mountMap } from "./map/view.js";
import { mountAlerts } from "./panels/alerts.js";
import { mountMapChoice } from "./panels/map-choice.js";
import { mountSession } from "./panels/session.js";
import { mountStatus } from "./panels/status.js";
import { mountVehicles } from "./panels/vehicles.js";
import { Store } from "./store.js";

const store = new Store();
for (const mount of [mountStatus, mountMap, mountMapChoice, mountAlerts, mountVehicles, startFeed]) {
  mount(store);
}
mountSession(store); // Last, because a known token sets everything going.
