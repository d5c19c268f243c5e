// What the list and the map both say of a vehicle.

const TONES = { localized: "good", lost: "bad" }; // Any other state is shown as a warning.
const SIGMAS_95 = 2.4477; // Holds 95% of a two-dimensional normal distribution.

export const words = (name) => name.replaceAll("_", " ");

/** The last state of an offline vehicle says nothing of the present. */
export function condition({ online, state, revoked_at: revokedAt }) {
  if (!online) return { label: revokedAt ? "revoked" : "offline", tone: "muted" };
  return { label: words(state ?? "starting"), tone: TONES[state] ?? "warning" };
}

/** The half axes and direction of the 95% ellipse, from a row-major covariance of x, y and yaw. */
export function ellipse([xx, xy, , , yy]) {
  const mean = (xx + yy) / 2;
  const spread = Math.hypot((xx - yy) / 2, xy);
  return {
    majorM: SIGMAS_95 * Math.sqrt(Math.max(mean + spread, 0)),
    minorM: SIGMAS_95 * Math.sqrt(Math.max(mean - spread, 0)),
    angle: Math.atan2(2 * xy, xx - yy) / 2,
  };
}

export const lengthText = (m) => (m < 1 ? `${(100 * m).toFixed(1)} cm` : `${m.toFixed(1)} m`);
export const degrees = (yaw) => Math.round((yaw * 180) / Math.PI);

/** A bound is rounded up, to the last digit that is shown. */
export function boundText(m) {
  const steps = m < 1 ? 1000 : 10;
  return lengthText(Math.ceil(m * steps - 1e-9) / steps);
}

/** An older agent sends no bound, so its pose shows the longer half axis of its ellipse. */
export function poseText({ x, y, yaw, covariance, bound }) {
  const within = bound == null ? `±${lengthText(ellipse(covariance).majorM)}` : `within ${boundText(bound)}`;
  return `x ${x.toFixed(2)}, y ${y.toFixed(2)} m · ${degrees(yaw)}° · ${within}`;
}
