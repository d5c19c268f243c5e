// The feed writes to one store, and every view draws itself from that store.

import { startFeed } from "./feed.js";
import { mountMap } from "./map/view.js";
import { mountAlerts } from "./panels/alerts.js";
import { mountDemo } from "./panels/demo.js";
import { mountMapChoice } from "./panels/map-choice.js";
import { mountNavigation } from "./panels/navigation.js";
import { mountOrders } from "./panels/orders.js";
import { mountSession } from "./panels/session.js";
import { mountSketch } from "./panels/sketch.js";
import { mountStatus } from "./panels/status.js";
import { mountTheme } from "./panels/theme.js";
import { mountTimeline } from "./panels/timeline.js";
import { mountVehiclePage } from "./panels/vehicle-page.js";
import { mountVehicles } from "./panels/vehicles.js";
import { mountVersions } from "./panels/versions.js";
import { mountZones } from "./panels/zones.js";
import { Store } from "./store.js";

const PARTS = [
  mountTheme, mountStatus, mountNavigation, mountOrders, mountMap, mountMapChoice, mountSketch, mountAlerts,
  mountVehicles, mountVehiclePage, mountTimeline, mountVersions, mountZones, mountDemo, startFeed,
];

const store = new Store();
for (const mount of PARTS) mount(store);
mountSession(store); // Last, because a known token sets everything going.
