// What moves. `vehicles` are those with a pose on the map that is shown.

import { condition, ellipse } from "../vehicle.js";

export const MARKER_PX = 12;
const ARROW = [[1, 0], [-0.7, 0.65], [-0.35, 0], [-0.7, -0.65]];
const WIDEST_ELLIPSE_PX = 1e5; // A lost vehicle's can be wider than a canvas draws.

export function drawEllipses(context, { viewport, colour, vehicles }) {
  const inPx = (m) => Math.min(m * viewport.pxPerM, WIDEST_ELLIPSE_PX);
  for (const vehicle of vehicles.filter(({ online }) => online)) {
    const { x, y, covariance } = vehicle.pose;
    const { majorM, minorM, angle } = ellipse(covariance);
    context.fillStyle = context.strokeStyle = colour(condition(vehicle).tone);
    context.beginPath();
    context.ellipse(viewport.column(x), viewport.row(y), inPx(majorM), inPx(minorM), -angle, 0, 2 * Math.PI);
    context.globalAlpha = 0.12;
    context.fill();
    context.globalAlpha = 0.7;
    context.stroke();
  }
}

export function drawVehicles(context, { viewport, colour, vehicles, selected }) {
  context.lineJoin = "round";
  for (const vehicle of vehicles) {
    const { label, tone } = condition(vehicle);
    context.save();
    context.translate(viewport.column(vehicle.pose.x), viewport.row(vehicle.pose.y));
    if (vehicle.id === selected) drawRing(context, colour("accent"));
    context.strokeStyle = colour("floor");
    context.fillStyle = colour(tone);
    context.lineWidth = 3;
    // In words too, for those who cannot tell the colours apart.
    const name = tone === "good" ? vehicle.id : `${vehicle.id} (${label})`;
    context.strokeText(name, MARKER_PX + 4, -MARKER_PX);
    context.fillText(name, MARKER_PX + 4, -MARKER_PX);
    context.rotate(-vehicle.pose.yaw);
    context.beginPath();
    for (const [ahead, aside] of ARROW) context.lineTo(ahead * MARKER_PX, aside * MARKER_PX);
    context.closePath();
    context.stroke();
    context.fill();
    context.restore();
  }
}

function drawRing(context, colour) {
  context.strokeStyle = colour;
  context.lineWidth = 2;
  context.beginPath();
  context.arc(0, 0, MARKER_PX + 4, 0, 2 * Math.PI);
  context.stroke();
}
