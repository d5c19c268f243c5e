// The live map. It fits the site until the user moves it, and follows a vehicle that is selected in a list.

import { byId, setText } from "../dom.js";
import { MARKER_PX, drawEllipses, drawVehicles } from "./fleet-layers.js";
import { ZOOM_STEP, watchGestures } from "./gestures.js";
import { drawCells, drawGrid, drawReflectors, drawScale } from "./site-layers.js";
import { Viewport } from "./viewport.js";

const STILL_LAYERS = [drawGrid, drawCells, drawReflectors]; // Drawn again only when the view or map changes.
const LIVE_LAYERS = [drawEllipses, drawVehicles, drawScale];
const TAP_REACH_PX = 2 * MARKER_PX;

export function mountMap(store) {
  const canvas = byId("map");
  const view = new MapView(canvas, store);
  store.watch(["mapName"], () => view.steer("fit"));
  store.watch(["selected"], ({ selected }) => view.steer(selected ? "follow" : "free"));
  store.watch(["vehicles", "drawing"], () => view.redraw());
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
    const [x, y] = view.viewport.toMap(event.offsetX, event.offsetY);
    setText(byId("cursor"), `x ${x.toFixed(2)}, y ${y.toFixed(2)} m`);
  });
  canvas.addEventListener("pointerleave", () => setText(byId("cursor"), ""));
}

class MapView {
  viewport = new Viewport();
  #canvas;
  #store;
  #mode = "fit"; // Or "follow", or "free".
  #frame = null;
  #still = { canvas: document.createElement("canvas"), drawing: null, look: "" };

  constructor(canvas, store) {
    this.#canvas = canvas;
    this.#store = store;
  }

  steer(mode) {
    this.#mode = mode;
    this.redraw();
  }

  pan(rightPx, downPx) {
    this.viewport.pan(rightPx, downPx);
    this.steer("free");
  }

  zoom(factor, column, row) {
    this.viewport.zoom(factor, column, row);
    this.steer(this.#mode === "follow" ? "follow" : "free");
  }

  tap(column, row) {
    const { viewport } = this;
    const away = ({ pose }) => Math.hypot(viewport.column(pose.x) - column, viewport.row(pose.y) - row);
    const near = this.#vehicles().filter((vehicle) => away(vehicle) <= TAP_REACH_PX);
    this.#store.select(near.sort((a, b) => away(a) - away(b))[0]?.id);
    this.steer("free");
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
    const { drawing, selected } = this.#store.state;
    const style = getComputedStyle(this.#canvas);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const scene = { viewport, colour, drawing, selected, vehicles: this.#vehicles() };
    this.#aim(scene);
    const look = JSON.stringify([viewport, devicePixelRatio, colour("floor")]);
    if (look !== this.#still.look || drawing !== this.#still.drawing) {
      paint(this.#still.canvas, STILL_LAYERS, scene);
      Object.assign(this.#still, { look, drawing });
    }
    const { widthPx, heightPx } = viewport;
    const backdrop = (context) => context.drawImage(this.#still.canvas, 0, 0, widthPx, heightPx);
    paint(this.#canvas, [backdrop, ...LIVE_LAYERS], scene);
  }

  #aim({ viewport, drawing, selected, vehicles }) {
    viewport.widthPx = this.#canvas.clientWidth;
    viewport.heightPx = this.#canvas.clientHeight;
    const pose = vehicles.find(({ id }) => id === selected)?.pose;
    if (this.#mode === "fit" && drawing?.bounds) viewport.fit(drawing.bounds);
    if (this.#mode === "follow" && pose) [viewport.centreX, viewport.centreY] = [pose.x, pose.y];
  }
}

function paint(canvas, layers, scene) {
  canvas.width = Math.round(scene.viewport.widthPx * devicePixelRatio); // This also clears it.
  canvas.height = Math.round(scene.viewport.heightPx * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "600 12px system-ui, sans-serif";
  for (const layer of layers) {
    context.save();
    layer(context, scene);
    context.restore();
  }
}
