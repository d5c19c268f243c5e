// @ts-check
// Colours the map's cells by their persistence: the probability that a surface stays in its place.

import { drawCells } from "./site-layers.js";

// These are the classes of the legend, each with its colour and its highest persistence. Later ones are drawn
// on top, so that an upright shows among its pallets even where they share a pixel.
const CLASSES = [
  { name: "stock", upTo: 0.5 },
  { name: "unproven", upTo: 0.89 },
  { name: "structure", upTo: 1 },
];
const LEAST_STRUCTURE_PX = 3; // A single upright must show on a whole site.

/**
 * @param {CanvasRenderingContext2D} context
 * @param {{
 *   viewport: {pxPerM: number},
 *   colour: (name: string) => string,
 *   drawing: {cells: number[], cell_m: number, persistence: number[]} | null,
 *   showsPersistence: boolean,
 * }} scene
 */
export function drawPersistence(context, { viewport, colour, drawing, showsPersistence }) {
  if (!showsPersistence || !drawing) return;
  const classOfCell = drawing.persistence.map((each) => CLASSES.findIndex(({ upTo }) => each <= upTo));
  CLASSES.forEach(({ name }, number) => {
    const cells = drawing.cells.filter((_, i) => classOfCell[i >> 1] === number);
    const leastM = name === "structure" ? LEAST_STRUCTURE_PX / viewport.pxPerM : 0;
    const part = { cells, cell_m: Math.max(drawing.cell_m, leastM) };
    drawCells(context, { viewport, colour: () => colour(name), drawing: part });
  });
}
