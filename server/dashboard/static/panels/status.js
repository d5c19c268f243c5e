// Says whether what the page shows is current.

import { byId, setText } from "../dom.js";

const BADGES = { connecting: ["Connecting", "muted"], live: ["Live", "good"], lost: ["Disconnected", "bad"] };

export function mountStatus(store) {
  store.watch(["token", "connection", "vehicles"], ({ token, connection, heardAt, vehicles }) => {
    const [label, tone] = BADGES[connection];
    const badge = byId("connection");
    setText(badge, label);
    badge.dataset.tone = tone;
    badge.hidden = !token;

    const lost = connection === "lost";
    const age = heardAt ? ` This is the fleet as it was at ${heardAt.toLocaleString()}.` : "";
    setText(byId("outage"), lost ? `No news from the server; trying again.${age}` : "");
    byId("outage").hidden = !lost;
    byId("room").classList.toggle("stale", lost);

    const online = vehicles.filter((vehicle) => vehicle.online);
    const localized = online.filter((vehicle) => vehicle.state === "localized");
    const counts = `${online.length} of ${vehicles.length} online, ${localized.length} localized`;
    setText(byId("summary"), vehicles.length && !lost ? counts : "");
  });
}
