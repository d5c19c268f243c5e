// Open alerts, with those that nobody has taken on first, and the history of all.

import { route } from "../api.js";
import { byId, when } from "../dom.js";
import { keepLoaded } from "../loader.js";
import { words } from "../vehicle.js";
import { order } from "./orders.js";
import { MOST_ROWS, showRows } from "./rows.js";

const SITE_KINDS = ["reflector_missing", "reflector_moved", "map_stale"];
const rank = (alert) => (alert.acknowledged_at ? 2 : 0) + (alert.severity === "critical" ? 0 : 1);

export function mountAlerts(store) {
  store.watch(["alerts"], ({ alerts, heardAt }) => {
    const open = alerts.filter((alert) => !alert.closed_at);
    open.sort((a, b) => rank(a) - rank(b) || b.opened_at - a.opened_at);
    const more = open.length > MOST_ROWS ? `And ${open.length - MOST_ROWS} more.` : "";
    const note = !heardAt ? "Loading…" : open.length ? more : "No open alerts.";
    showRows("alerts", open.slice(0, MOST_ROWS).map((alert) => row(store, alert)), note);
    const waiting = open.filter((alert) => !alert.acknowledged_at).length;
    document.title = waiting ? `(${waiting}) fleetloc` : "fleetloc";
  });
  mountHistory(store);
}

function mountHistory(store) {
  let subject = "";
  const load = keepLoaded(store, {
    keys: ["tab"],
    wanted: ({ tab }) => tab === "history",
    fetch: ({ api }) => api.get(`alerts?limit=${MOST_ROWS}${subject && route`&subject=${subject}`}`),
    show: (page, fault) => {
      const note = page?.next ? `These are the newest ${MOST_ROWS}.` : page?.items.length ? "" : "No alerts.";
      showRows("history", page?.items.map((alert) => row(store, alert)) ?? [], fault || note);
    },
  });
  store.watch(["token"], () => showRows("history", [], "Loading…"));
  byId("history-filter").addEventListener("submit", (event) => {
    event.preventDefault();
    subject = byId("history-subject").value.trim();
    load();
  });
}

function row(store, alert) {
  const { closed_at: closedAt, acknowledged_at: acknowledgedAt } = alert;
  const tone = closedAt ? "muted" : alert.severity === "critical" ? "bad" : "warning";
  const waiting = !closedAt && !acknowledgedAt;
  const span = closedAt ? `${when(alert.opened_at)} to ${when(closedAt)}` : `Since ${when(alert.opened_at)}`;
  const taken = acknowledgedAt ? ` · acknowledged by ${alert.acknowledged_by}` : "";
  const acknowledge = () => order(store, (api) => api.send("POST", route`alerts/${alert.id}/acknowledge`));
  return {
    key: String(alert.id),
    name: `${alert.subject}: ${words(alert.kind)}`,
    label: closedAt ? "closed" : alert.severity,
    tone,
    urgency: waiting ? tone : "",
    lead: alert.reason,
    detail: (alert.action && !closedAt ? `${alert.action}\n` : "") + span + taken,
    press: () => jump(store, alert),
    actions: waiting ? [{ key: "Acknowledge", press: acknowledge }] : [],
  };
}

function jump(store, { kind, subject, map, x, y }) {
  store.select(SITE_KINDS.includes(kind) ? null : subject);
  if (!Number.isFinite(x) || !store.state.maps?.some(({ name }) => name === map)) return;
  store.showMap(map);
  store.set({ place: { x, y, label: words(kind) } });
}
