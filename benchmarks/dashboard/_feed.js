// Stands in for the server's event stream, so that the benchmark decides when news comes and frames are drawn.

const realFetch = window.fetch;
const realFrame = window.requestAnimationFrame.bind(window);
let stream = null;
let frames = [];

window.requestAnimationFrame = (draw) => frames.push(draw);
window.fetch = async (address, options) =>
  address.endsWith("/events")
    ? new Response(new ReadableStream({ start: (controller) => (stream = controller) }))
    : realFetch(address, options);

function news(count, step) {
  const vehicles = Array.from({ length: count }, (_, i) => {
    const [turn, doubtful] = [i + step / 20, i % 20 === 0];
    const variance = doubtful ? 0.3 : 1e-4;
    const pose = {
      t: step / 4,
      x: 5 + ((i * 37.7) % 190) + 4 * Math.sin(turn),
      y: 5 + ((i * 11.3) % 110) - 4 * Math.cos(turn),
      yaw: turn % (2 * Math.PI),
      covariance: [variance, 0, 0, 0, variance, 0, 0, 0, 1e-4],
    };
    return { id: `agv-${i}`, online: true, state: doubtful ? "odometry_only" : "localized", map: "hall", pose };
  });
  const alerts = vehicles.filter(({ state }) => state !== "localized").map(({ id }, i) => (
    { id: i, kind: "laser_outage", subject: id, severity: "critical", reason: "no scan for 3 s", opened_at: i }
  ));
  return new TextEncoder().encode(`event: fleet\ndata: ${JSON.stringify({ vehicles, alerts })}\n\n`);
}

const painted = () => new Promise((done) => realFrame(() => setTimeout(done)));

window.feed = {
  prepared: [],
  connected: () => stream !== null,
  prepare(count, steps) {
    this.prepared = Array.from({ length: steps }, (_, step) => news(count, step));
  },
  async update() {
    stream.enqueue(this.prepared.shift());
    await painted();
  },
  async frame() {
    for (const draw of frames.splice(0)) realFrame(draw);
    await painted();
  },
};
