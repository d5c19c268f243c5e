// The selected vehicle's history: plots, a time slider and export.

import { route } from "../api.js";
import { byId, element, onClick, setText, when } from "../dom.js";
import { keepLoaded } from "../loader.js";
import { Plot } from "../plot.js";
import { boundText, ellipse, lengthText } from "../vehicle.js";
import { order } from "./orders.js";

const PLOT_POINTS = 600; // About one a pixel.

const speed = (pose, before) =>
  pose.epoch === before?.epoch ? Math.hypot(pose.x - before.x, pose.y - before.y) / (pose.t - before.t) : NaN;

const uncertainty = (pose) => ellipse(pose.covariance).majorM;
const percent = (share) => `${Math.round(100 * share)}%`;

const MEASURES = [
  { title: "Error bound (99.9%)", value: (pose) => pose.bound ?? NaN, text: boundText, leastTop: 0.1 },
  { title: "Uncertainty (95%)", value: uncertainty, text: lengthText, leastTop: 0.1 },
  { title: "Scan match", value: (pose) => pose.match, text: percent, leastTop: 1 },
  { title: "Speed", value: speed, text: (mps) => `${mps.toFixed(2)} m/s`, leastTop: 1 },
];

export function mountTimeline(store) {
  const plots = MEASURES.map((measure) => new Plot(byId("plots"), measure));
  const slider = byId("time");
  function draw() {
    const { track, moment } = store.state;
    const index = moment ? track.indexOf(moment) : track.length - 1;
    Object.assign(slider, { max: Math.max(track.length - 1, 0), value: index, disabled: track.length < 2 });
    setText(byId("moment"), track[index] ? when(track[index].t) : "No history");
    slider.setAttribute("aria-valuetext", byId("moment").textContent);
    byId("now").disabled = !moment;
    for (const plot of plots) plot.draw(track, index);
  }
  store.watch(["track", "moment", "theme"], draw);
  addEventListener("resize", draw);

  const load = keepLoaded(store, {
    keys: ["selected", "moment"],
    wanted: ({ selected, moment }) => selected && !moment, // The track holds still under the slider.
    fetch: (state) => state.api.list(`${posesRoute(state)}&step_s=${byId("span").value / PLOT_POINTS}`),
    show: (track, fault) => (fault ? setText(byId("moment"), fault) : store.set({ track })),
  });
  slider.addEventListener("input", () => store.set({ moment: store.state.track[slider.value] }));
  onClick("now", () => store.set({ moment: null }));
  byId("span").addEventListener("change", () => (store.state.moment ? store.set({ moment: null }) : load()));
  for (const format of ["csv", "tum"]) {
    onClick(`export-${format}`, () => order(store, () => download(store.state, format)));
  }
}

/** Counts back from the vehicle's last pose, since its clock need not agree with the browser's. */
function posesRoute({ vehicles, selected, moment, track }) {
  const end = (moment ? track.at(-1) : vehicles.find(({ id }) => id === selected)?.pose)?.t ?? 0;
  return route`vehicles/${selected}/poses?from=${Math.max(end - byId("span").value, 0)}&to=${end}`;
}

async function download(state, format) {
  const href = URL.createObjectURL(await state.api.file(`${posesRoute(state)}&format=${format}`));
  Object.assign(element("a"), { href, download: `${state.selected}.${format}` }).click();
  URL.revokeObjectURL(href);
}
