// What the user has asked to see, or is drawing.

import { when } from "../dom.js";
import { MARKER_PX, drawEllipses, drawRing, traceArrow } from "./fleet-layers.js";
import { trace } from "./site-layers.js";

export function drawTrack(context, scene) {
  const { viewport, colour, track, moment } = scene;
  context.strokeStyle = context.fillStyle = colour("accent");
  Object.assign(context, { lineWidth: 1.5, lineJoin: "round" });
  context.beginPath();
  for (const [i, { x, y, epoch }] of track.entries()) {
    // A new epoch begins with a jump that was not driven.
    context[epoch === track[i - 1]?.epoch ? "lineTo" : "moveTo"](viewport.column(x), viewport.row(y));
  }
  context.stroke();
  if (!moment) return;
  const [column, row] = [viewport.column(moment.x), viewport.row(moment.y)];
  traceArrow(context, column, row, moment.yaw, MARKER_PX);
  context.fill();
  context.fillText(when(moment.t), column + MARKER_PX, row + 2 * MARKER_PX);
  drawEllipses(context, { ...scene, vehicles: [{ online: true, state: moment.state, pose: moment }] });
}

export function drawPlace(context, { viewport, colour, place }) {
  if (!place) return;
  const [column, row] = [viewport.column(place.x), viewport.row(place.y)];
  drawRing(context, column, row, colour("bad"), 2.5 * MARKER_PX);
  Object.assign(context, { fillStyle: colour("bad"), textAlign: "center" });
  context.fillText(place.label, column, row + 4 * MARKER_PX);
}

export function drawSketch(context, { viewport, colour, sketch }) {
  if (!sketch) return;
  Object.assign(context, { strokeStyle: colour("accent"), lineWidth: 2 });
  trace(context, viewport, sketch.points);
  context.closePath();
  context.stroke();
  for (const [x, y] of sketch.points) {
    drawRing(context, viewport.column(x), viewport.row(y), colour("accent"), 4);
  }
}
