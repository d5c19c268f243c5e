// The live map. It fits the site until the user moves it, and follows a vehicle that is selected in a list.

import { byId, magnification, setText } from "../dom.js";
import { MARKER_PX, drawBounds, drawEllipses, drawTrails, drawVehicles } from "./fleet-layers.js";
import { ZOOM_STEP, place, watchGestures } from "./gestures.js";
import { drawPlace, drawSketch, drawTrack } from "./mark-layers.js";
import { drawPersistence } from "./persistence-layer.js";
import {
  drawCells, drawDiff, drawGrid, drawQuality, drawReflectors, drawScale, drawZones,
} from "./site-layers.js";
import { Trails } from "./trails.js";
import { Viewport } from "./viewport.js";

const STILL_LAYERS = [drawGrid, drawQuality, drawCells, drawPersistence, drawDiff, drawZones, drawReflectors];
// What those layers show.
const STILL_KEYS = ["drawing", "heat", "quality", "showsPersistence", "diff", "zones", "reflectors"];
const LIVE_LAYERS = [
  drawTrack, drawTrails, drawEllipses, drawBounds, drawVehicles, drawPlace, drawSketch, drawScale,
];
const LIVE_KEYS = ["vehicles", "track", "moment", "place", "sketch"];
const VIEW_MARGIN_PX = 200; // A vehicle just outside still shows its trail and ellipse.
const TAP_REACH_PX = 2 * MARKER_PX;

export function mountMap(store) {
  const canvas = byId("map");
  const view = new MapView(canvas, store);
  store.watch(["mapName"], () => view.steer("fit"));
  store.watch(["selected"], ({ selected }) => view.follow(Boolean(selected)));
  store.watch(["place"], (state) => state.place && view.jump(state.place));
  store.watch(["vehicles"], ({ vehicles }) => view.trails.extend(vehicles));
  store.watch([...STILL_KEYS, ...LIVE_KEYS, "theme"], () => view.redraw());
  new ResizeObserver(() => view.redraw()).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => view.redraw());

  watchGestures(canvas, {
    pan: (...by) => view.pan(...by),
    zoom: (...by) => view.zoom(...by),
    tap: (...at) => view.tap(...at),
  });
  byId("zoom-in").addEventListener("click", () => view.zoom(ZOOM_STEP));
  byId("zoom-out").addEventListener("click", () => view.zoom(1 / ZOOM_STEP));
  byId("fit").addEventListener("click", () => view.steer("fit"));
  canvas.addEventListener("pointermove", (event) => {
    const [x, y] = view.viewport.toMap(...place(event));
    setText(byId("cursor"), `x ${x.toFixed(2)}, y ${y.toFixed(2)} m`);
  });
  canvas.addEventListener("pointerleave", () => setText(byId("cursor"), ""));
}

class MapView {
  viewport = new Viewport();
  trails = new Trails();
  #canvas;
  #store;
  #mode = "fit"; // Or "follow", or "free".
  #modeBeforeFollowing = "fit";
  #frame = null;
  #still = { canvas: document.createElement("canvas"), scene: {}, look: "" };

  constructor(canvas, store) {
    this.#canvas = canvas;
    this.#store = store;
  }

  steer(mode) {
    this.#mode = mode;
    this.redraw();
  }

  /** Letting go of a vehicle shows the whole site again, if that is what was shown before. */
  follow(wanted) {
    const following = this.#mode === "follow";
    if (wanted && !following) this.#modeBeforeFollowing = this.#mode;
    if (wanted || following) this.steer(wanted ? "follow" : this.#modeBeforeFollowing);
  }

  pan(rightPx, downPx) {
    this.viewport.pan(rightPx, downPx);
    this.steer("free");
  }

  zoom(factor, column, row) {
    this.viewport.zoom(factor, column, row);
    this.#modeBeforeFollowing = "free";
    this.steer(this.#mode === "follow" ? "follow" : "free");
  }

  jump({ x, y }) {
    [this.viewport.centreX, this.viewport.centreY] = [x, y];
    this.steer("free");
  }

  tap(column, row) {
    const { viewport } = this;
    const { sketch } = this.#store.state;
    if (sketch) {
      this.#store.set({ sketch: { ...sketch, points: [...sketch.points, viewport.toMap(column, row)] } });
      return;
    }
    const away = ({ pose }) => Math.hypot(viewport.column(pose.x) - column, viewport.row(pose.y) - row);
    const near = this.#vehicles().filter((vehicle) => away(vehicle) <= TAP_REACH_PX);
    const mode = this.#mode === "fit" ? "fit" : "free"; // The map stays put under the pointer.
    this.#store.select(near.sort((a, b) => away(a) - away(b))[0]?.id);
    this.steer(mode);
  }

  redraw() {
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      if (this.#canvas.clientWidth && this.#canvas.clientHeight) this.#draw();
    });
  }

  #vehicles() {
    const { vehicles, mapName } = this.#store.state;
    return vehicles.filter((vehicle) => vehicle.pose && vehicle.map === mapName);
  }

  #draw() {
    const { viewport } = this;
    const style = getComputedStyle(this.#canvas);
    const palette = {};
    const colour = (name) => (palette[name] ??= style.getPropertyValue(`--${name}`));
    const scene = { ...this.#store.state, viewport, colour, trails: this.trails, vehicles: this.#vehicles() };
    this.#aim(scene);
    scene.vehicles = scene.vehicles.filter(({ pose }) => viewport.shows(pose, VIEW_MARGIN_PX));
    const look = JSON.stringify([viewport, magnification() * devicePixelRatio, colour("floor")]);
    if (look !== this.#still.look || STILL_KEYS.some((key) => scene[key] !== this.#still.scene[key])) {
      paint(this.#still.canvas, STILL_LAYERS, scene);
      Object.assign(this.#still, { look, scene });
    }
    const { widthPx, heightPx } = viewport;
    const backdrop = (context) => context.drawImage(this.#still.canvas, 0, 0, widthPx, heightPx);
    paint(this.#canvas, [backdrop, ...LIVE_LAYERS], scene);
  }

  #aim({ viewport, drawing, selected, vehicles, moment, sketch }) {
    viewport.widthPx = this.#canvas.clientWidth / magnification();
    viewport.heightPx = this.#canvas.clientHeight / magnification();
    const pose = moment ?? vehicles.find(({ id }) => id === selected)?.pose;
    if (this.#mode === "fit" && drawing?.bounds) viewport.fit(drawing.bounds);
    if (this.#mode === "follow" && pose && !sketch) {
      [viewport.centreX, viewport.centreY] = [pose.x, pose.y];
    }
  }
}

function paint(canvas, layers, scene) {
  const density = magnification() * devicePixelRatio;
  canvas.width = Math.round(scene.viewport.widthPx * density); // This also clears it.
  canvas.height = Math.round(scene.viewport.heightPx * density);
  const context = canvas.getContext("2d");
  context.scale(density, density);
  context.font = "600 12px system-ui, sans-serif";
  for (const layer of layers) {
    context.save();
    layer(context, scene);
    context.restore();
  }
}
