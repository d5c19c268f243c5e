// Turns mouse, touch and keys into `pan(right, down)`, `zoom(factor, column, row)` and `tap(column, row)`.

import { magnification } from "../dom.js";

export const ZOOM_STEP = 1.5;
const TAP_SLACK_PX = 4;
const KEY_STEP_PX = 60;
const WHEEL_PX_PER_DOUBLING = 300;
const WHEEL_LINE_PX = 30;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };

/** The column and row of a pointer event. */
export const place = (event) => [event.offsetX / magnification(), event.offsetY / magnification()];

export function watchGestures(canvas, actions) {
  watchPointers(canvas, actions);
  const turn = (event) => {
    event.preventDefault();
    const px = event.deltaY * (event.deltaMode ? WHEEL_LINE_PX : 1);
    actions.zoom(2 ** (-px / WHEEL_PX_PER_DOUBLING), ...place(event));
  };
  canvas.addEventListener("wheel", turn, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) actions.pan(...ARROWS[event.key].map((sign) => sign * KEY_STEP_PX));
    else if (event.key in ZOOM_KEYS) actions.zoom(ZOOM_KEYS[event.key]);
    else return;
    event.preventDefault();
  });
}

function watchPointers(canvas, { pan, zoom, tap }) {
  const pressed = new Map();
  const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  let dragging = false;

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, place(event));
    dragging = pressed.size > 1;
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [pressed.get(event.pointerId), place(event)];
    if (!before || (!dragging && distance(before, now) <= TAP_SLACK_PX)) return;
    dragging = true;
    pressed.set(event.pointerId, now);
    pan((now[0] - before[0]) / pressed.size, (now[1] - before[1]) / pressed.size);
    const other = [...pressed.values()].find((each) => each !== now);
    if (other && distance(before, other) > 0) {
      zoom(distance(now, other) / distance(before, other), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
    }
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && !dragging) tap(...place(event));
  });
  canvas.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
}
