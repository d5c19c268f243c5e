// Says whether what the page shows is current.

import { byId, setText } from "../dom.js";
import { condition } from "../vehicle.js";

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

    const tones = vehicles.map((vehicle) => condition(vehicle).tone);
    const count = (tone) => tones.filter((each) => each === tone).length;
    const offline = vehicles.filter((vehicle) => !vehicle.online && !vehicle.revoked_at).length;
    const counts = [count("good"), count("warning"), count("bad"), offline];
    for (const [i, tile] of [...byId("summary").children].entries()) {
      setText(tile.firstChild, String(counts[i]));
      tile.classList.toggle("none", counts[i] === 0);
    }
    byId("summary").hidden = !vehicles.length || lost;
  });
}
