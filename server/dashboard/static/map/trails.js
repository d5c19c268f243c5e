// Where each vehicle has just been.

const TRAIL_POINTS = 60; // About 15 s of driving.
const LEAST_STEP_M = 0.05;
const LONGEST_STEP_M = 5; // Further than this, it was put there and did not drive.

export class Trails {
  #byVehicle = new Map();

  of(id) {
    return this.#byVehicle.get(id)?.points ?? [];
  }

  extend(vehicles) {
    if (!vehicles.length) this.#byVehicle.clear();
    for (const { id, map, pose } of vehicles) {
      if (!pose) continue;
      const trail = this.#byVehicle.get(id);
      const last = trail?.map === map ? trail.points.at(-1) : null;
      const stepM = last ? Math.hypot(pose.x - last[0], pose.y - last[1]) : Infinity;
      if (stepM > LONGEST_STEP_M) this.#byVehicle.set(id, { map, points: [[pose.x, pose.y]] });
      else if (stepM >= LEAST_STEP_M) trail.points.push([pose.x, pose.y]);
      if (trail?.points.length > TRAIL_POINTS) trail.points.shift();
    }
  }
}
