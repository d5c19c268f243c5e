// What moves. `vehicles` are those with a pose on the map that is shown.

import { condition, ellipse } from "../vehicle.js";
import { drawLabel, trace } from "./site-layers.js";

export const MARKER_PX = 12;
const ARROW = [[1, 0], [-0.7, 0.65], [-0.35, 0], [-0.7, -0.65]];
const CROWD = 100; // With more vehicles in view, names and trails would cover the map.
const LEAST_ELLIPSE_PX = 3; // A smaller one is hidden by its vehicle.
const WIDEST_ELLIPSE_PX = 1e5; // A lost vehicle's can be wider than a canvas draws.
const WIDEST_BOUND_PX = 2000; // A wider circle lies mostly out of view, and its dashes are slow to draw.

export function drawEllipses(context, { viewport, colour, vehicles }) {
  const inPx = (m) => Math.min(m * viewport.pxPerM, WIDEST_ELLIPSE_PX);
  for (const vehicle of vehicles.filter(({ online }) => online)) {
    const { x, y, covariance } = vehicle.pose;
    const { majorM, minorM, angle } = ellipse(covariance);
    if (inPx(majorM) < LEAST_ELLIPSE_PX) continue;
    context.fillStyle = context.strokeStyle = colour(condition(vehicle).tone);
    context.beginPath();
    context.ellipse(viewport.column(x), viewport.row(y), inPx(majorM), inPx(minorM), -angle, 0, 2 * Math.PI);
    context.globalAlpha = 0.12;
    context.fill();
    context.globalAlpha = 0.7;
    context.stroke();
  }
}

/** The circle in which each vehicle truly is. */
export function drawBounds(context, { viewport, colour, vehicles }) {
  context.setLineDash([4, 4]);
  for (const vehicle of vehicles.filter(({ online, bound }) => online && bound != null)) {
    const radiusPx = vehicle.bound * viewport.pxPerM;
    if (radiusPx < LEAST_ELLIPSE_PX || radiusPx > WIDEST_BOUND_PX) continue;
    const [column, row] = [viewport.column(vehicle.pose.x), viewport.row(vehicle.pose.y)];
    drawRing(context, column, row, colour(condition(vehicle).tone), radiusPx);
  }
  context.setLineDash([]);
}

export function drawTrails(context, { viewport, colour, vehicles, trails }) {
  if (vehicles.length > CROWD) return;
  Object.assign(context, { lineWidth: 2, lineJoin: "round", globalAlpha: 0.35 });
  for (const vehicle of vehicles) {
    context.strokeStyle = colour(condition(vehicle).tone);
    trace(context, viewport, trails.of(vehicle.id));
    context.stroke();
  }
}

export function drawVehicles(context, { viewport, colour, vehicles, selected }) {
  const crowded = vehicles.length > CROWD;
  const sizePx = crowded ? MARKER_PX / 2 : MARKER_PX;
  let namesLeft = CROWD;
  Object.assign(context, { lineJoin: "round", lineWidth: 3, strokeStyle: colour("floor") });
  for (const vehicle of vehicles) {
    const { label, tone } = condition(vehicle);
    const [column, row] = [viewport.column(vehicle.pose.x), viewport.row(vehicle.pose.y)];
    context.fillStyle = colour(tone);
    traceArrow(context, column, row, vehicle.pose.yaw, sizePx);
    if (!crowded) context.stroke();
    context.fill();
    if (vehicle.id === selected) drawRing(context, column, row, colour("accent"));
    else if (crowded && (tone === "good" || namesLeft-- <= 0)) continue;
    // In words too, for those who cannot tell the colours apart.
    const name = tone === "good" ? vehicle.id : `${vehicle.id} (${label})`;
    drawLabel(context, viewport, name, column, row - sizePx, sizePx + 4);
  }
}

export function traceArrow(context, column, row, yaw, sizePx) {
  const [cos, sin] = [sizePx * Math.cos(yaw), sizePx * Math.sin(yaw)];
  context.beginPath();
  for (const [ahead, aside] of ARROW) {
    context.lineTo(column + ahead * cos - aside * sin, row - ahead * sin - aside * cos);
  }
  context.closePath();
}

export function drawRing(context, column, row, colour, radiusPx = MARKER_PX + 4) {
  context.save();
  Object.assign(context, { strokeStyle: colour, lineWidth: 2 });
  context.beginPath();
  context.arc(column, row, radiusPx, 0, 2 * Math.PI);
  context.stroke();
  context.restore();
}
