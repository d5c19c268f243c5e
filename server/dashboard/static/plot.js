// A small line plot over time.

import { element, magnification, setText } from "./dom.js";

const MARGIN_PX = 6;

export class Plot {
  #canvas = element("canvas");
  #reading = element("strong");
  #measure;

  /** `value(pose, previous)` may be NaN. The axis reaches at least `leastTop`, so that noise looks small. */
  constructor(parent, measure) {
    this.#measure = measure;
    this.#canvas.setAttribute("aria-hidden", true);
    const caption = element("figcaption", "", element("span", "muted", measure.title), this.#reading);
    parent.append(element("figure", "", caption, this.#canvas));
  }

  draw(track, index) {
    const { value, text, leastTop } = this.#measure;
    const values = track.map((pose, i) => value(pose, track[i - 1]));
    setText(this.#reading, Number.isFinite(values[index]) ? text(values[index]) : "–");
    const canvas = this.#canvas;
    const [width, height] = [canvas.clientWidth / magnification(), canvas.clientHeight / magnification()];
    const density = magnification() * devicePixelRatio;
    [canvas.width, canvas.height] = [width * density, height * density];
    if (track.length < 2) return;
    const context = canvas.getContext("2d");
    const colour = (name) => getComputedStyle(canvas).getPropertyValue(`--${name}`);
    const top = Math.max(leastTop, ...values.filter(Number.isFinite));
    const column = ({ t }) => ((t - track[0].t) / (track.at(-1).t - track[0].t)) * width;
    const row = (each) => height - MARGIN_PX - (each / top) * (height - 4 * MARGIN_PX);
    context.scale(density, density);
    Object.assign(context, { fillStyle: colour("warning"), globalAlpha: 0.2 });
    for (const [i, pose] of track.slice(0, -1).entries()) {
      if (pose.state === "localized") continue;
      context.rect(column(pose), 0, column(track[i + 1]) - column(pose), height);
    }
    context.fill();
    Object.assign(context, { strokeStyle: colour("accent"), fillStyle: colour("muted"), globalAlpha: 1 });
    Object.assign(context, { lineWidth: 1.5, lineJoin: "round", font: "11px system-ui, sans-serif" });
    context.beginPath();
    for (const [i, pose] of track.entries()) context.lineTo(column(pose), row(values[i]));
    context.stroke();
    context.fillText(`0 to ${text(top)}`, MARGIN_PX, 2 * MARGIN_PX);
    context.fillRect(column(track[index]) - 1, 0, 1, height);
  }
}
