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

export function poseText({ x, y, yaw, covariance }) {
  const within = lengthText(ellipse(covariance).majorM);
  return `x ${x.toFixed(2)}, y ${y.toFixed(2)} m · ${degrees(yaw)}° · ±${within}`;
}
