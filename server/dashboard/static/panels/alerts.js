import { byId } from "../dom.js";
import { words } from "../vehicle.js";
import { showRows } from "./rows.js";

export function mountAlerts(store) {
  store.watch(["alerts"], ({ alerts, heardAt }) => {
    const critical = (alert) => alert.severity === "critical";
    const open = alerts.filter((alert) => !alert.closed_at);
    open.sort((a, b) => critical(b) - critical(a) || b.opened_at - a.opened_at);
    const rows = open.map((alert) => ({
      key: String(alert.id),
      name: `${alert.subject}: ${words(alert.kind)}`,
      label: alert.severity,
      tone: critical(alert) ? "bad" : "doubt",
      detail: `${alert.reason} (since ${new Date(alert.opened_at * 1000).toLocaleString()})`,
      press: () => store.select(alert.subject),
    }));
    showRows(byId("alerts"), rows);
    byId("no-alerts").hidden = !heardAt || rows.length > 0;
  });
}
