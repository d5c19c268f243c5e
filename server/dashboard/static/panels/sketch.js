// Picking points on the map. A sketch is `{hint, points, finish}`, and ends by itself at `most` points.

import { byId, onClick, setText } from "../dom.js";

export function mountSketch(store) {
  function finish() {
    const { sketch } = store.state;
    store.set({ sketch: null });
    sketch.finish(sketch.points);
  }
  onClick("sketch-done", finish);
  onClick("sketch-cancel", () => store.set({ sketch: null }));
  store.watch(["sketch"], ({ sketch }) => {
    byId("sketch").hidden = !sketch;
    byId("map").style.cursor = sketch ? "crosshair" : "";
    if (!sketch) return;
    setText(byId("sketch-hint"), sketch.hint);
    if (sketch.points.length === 0) byId("sketch-done").focus();
    if (sketch.points.length === sketch.most) finish();
  });
}
