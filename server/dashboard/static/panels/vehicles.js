import { byId } from "../dom.js";
import { condition, ellipse } from "../vehicle.js";
import { showRows } from "./rows.js";

const { compare } = new Intl.Collator(undefined, { numeric: true });

export function mountVehicles(store) {
  store.watch(["vehicles", "selected"], ({ vehicles, selected, heardAt }) => {
    const rows = vehicles.map((vehicle) => ({
      key: vehicle.id,
      name: vehicle.id,
      ...condition(vehicle),
      detail: whereabouts(vehicle),
      pressed: vehicle.id === selected,
      press: () => store.select(vehicle.id === selected ? null : vehicle.id),
    }));
    rows.sort((a, b) => compare(a.name, b.name));
    showRows(byId("vehicles"), rows);
    byId("no-vehicles").hidden = !heardAt || rows.length > 0;
  });
}

function whereabouts({ pose, online }) {
  if (!pose) return "No pose yet";
  const place = `x ${pose.x.toFixed(2)}, y ${pose.y.toFixed(2)} m`;
  if (!online) return `Last at ${place}, ${new Date(pose.t * 1000).toLocaleString()}`;
  const { majorM } = ellipse(pose.covariance);
  const within = majorM < 1 ? `${(100 * majorM).toFixed(1)} cm` : `${majorM.toFixed(1)} m`;
  return `${place} · ${Math.round((pose.yaw * 180) / Math.PI)}° · ±${within}`;
}
