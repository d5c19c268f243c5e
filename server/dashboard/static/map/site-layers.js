// What stands still. A layer takes a context in the viewport's pixels and `{viewport, colour, drawing, ...}`.

const LEAST_GRID_PX = 60;
const REFLECTOR_PX = 5;
const DIAMOND = [[-1, 0], [0, -1], [1, 0], [0, 1]];
const FAULT_TONES = { missing: "bad", moved: "warning" };
const LEAST_CHANGE_PX = 4; // One changed cell must show on a whole site.
const MATCH = { good: 0.8, fair: 0.6 }; // As in the legend.
const NAMES_FROM_PX_PER_M = 40; // Further out, the names of reflectors would cover the map.

/** 1, 2 or 5 times a power of ten. */
function gridStepM({ pxPerM }) {
  const leastM = LEAST_GRID_PX / pxPerM;
  const power = 10 ** Math.floor(Math.log10(leastM));
  return power * [1, 2, 5, 10].find((digit) => digit * power >= leastM);
}

export function drawGrid(context, { viewport, colour }) {
  const { widthPx, heightPx } = viewport;
  const stepPx = gridStepM(viewport) * viewport.pxPerM;
  context.fillStyle = colour("line");
  for (let column = viewport.column(0) % stepPx; column < widthPx; column += stepPx) {
    context.fillRect(Math.round(column), 0, 1, heightPx);
  }
  for (let row = viewport.row(0) % stepPx; row < heightPx; row += stepPx) {
    context.fillRect(0, Math.round(row), widthPx, 1);
  }
}

export function drawCells(context, { viewport, colour, drawing }) {
  if (!drawing) return;
  const { cells, cell_m: cellM } = drawing;
  const sidePx = Math.ceil(cellM * viewport.pxPerM); // In whole pixels, so that a wall shows no seams.
  const [width, height] = [Math.ceil(viewport.widthPx), Math.ceil(viewport.heightPx)];
  const painted = new Uint8Array(width * height); // Far out, many cells share a pixel.
  context.fillStyle = colour("cell");
  for (let i = 0; i < cells.length; i += 2) {
    const column = viewport.column(cells[i]);
    const row = viewport.row(cells[i + 1]);
    if (column < 0 || column >= width || row < 0 || row >= height) continue;
    const pixel = Math.floor(row) * width + Math.floor(column);
    if (painted[pixel]) continue;
    painted[pixel] = 1;
    context.fillRect(Math.round(column - sidePx / 2), Math.round(row - sidePx / 2), sidePx, sidePx);
  }
}

export function drawReflectors(context, { viewport, colour, drawing, reflectors }) {
  Object.assign(context, { lineJoin: "round", lineWidth: 3, strokeStyle: colour("floor") });
  for (const { id, x, y, status } of reflectors ?? drawing?.reflectors ?? []) {
    const [column, row] = [viewport.column(x), viewport.row(y)];
    const faulty = status in FAULT_TONES;
    const reachPx = faulty ? 1.6 * REFLECTOR_PX : REFLECTOR_PX;
    context.fillStyle = colour(FAULT_TONES[status] ?? (status === "ok" ? "reflector" : "muted"));
    context.beginPath();
    for (const [right, down] of DIAMOND) context.lineTo(column + right * reachPx, row + down * reachPx);
    context.fill();
    if (faulty) drawLabel(context, viewport, `${id} (${status})`, column, row + 16, 11);
    else if (viewport.pxPerM >= NAMES_FROM_PX_PER_M) drawLabel(context, viewport, id, column, row - 6, 8);
  }
}

/** To the right of `column`, or to its left where the edge would cut it off. Outlined, to be read over cells. */
export function drawLabel(context, { widthPx }, text, column, row, gapPx) {
  const lengthPx = context.measureText(text).width;
  const isCut = column <= widthPx && column + gapPx + lengthPx > widthPx;
  const left = isCut ? column - gapPx - lengthPx : column + gapPx;
  context.strokeText(text, left, row);
  context.fillText(text, left, row);
}

export function drawQuality(context, { viewport, colour, heat, quality }) {
  if (!heat || !quality) return;
  const { cells, cell_m: cellM } = quality;
  const sidePx = Math.max(cellM * viewport.pxPerM, 1);
  context.globalAlpha = 0.28;
  for (let i = 0; i < cells.length; i += 4) {
    const match = cells[i + 2];
    context.fillStyle = colour(match >= MATCH.good ? "good" : match >= MATCH.fair ? "warning" : "bad");
    const [column, row] = [viewport.column(cells[i]), viewport.row(cells[i + 1])];
    context.fillRect(column - sidePx / 2, row - sidePx / 2, sidePx, sidePx);
  }
}

export function drawDiff(context, { viewport, colour, diff }) {
  if (!diff) return;
  const cellM = Math.max(diff.cell_m, LEAST_CHANGE_PX / viewport.pxPerM);
  for (const kind of ["removed", "added"]) {
    const drawing = { cells: diff[kind], cell_m: cellM };
    drawCells(context, { viewport, colour: () => colour(kind), drawing });
  }
}

/** Begins a path through `[x, y]` points of the map. */
export function trace(context, viewport, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(viewport.column(x), viewport.row(y));
}

export function drawZones(context, { viewport, colour, zones }) {
  context.fillStyle = context.strokeStyle = colour("accent");
  context.setLineDash([6, 4]);
  for (const { name, polygon } of zones) {
    trace(context, viewport, polygon);
    context.closePath();
    context.globalAlpha = 0.08;
    context.fill();
    context.globalAlpha = 1;
    context.stroke();
    const [x, y] = polygon.reduce((top, corner) => (corner[1] > top[1] ? corner : top));
    context.fillText(`${name} (locked)`, viewport.column(x), viewport.row(y) - 5);
  }
}

export function drawScale(context, { viewport, colour }) {
  const stepM = gridStepM(viewport);
  const [left, row] = [12, viewport.heightPx - 14];
  context.fillStyle = colour("text");
  context.fillRect(left, row, stepM * viewport.pxPerM, 2);
  context.fillText(`${Number(stepM.toPrecision(1))} m`, left, row - 5);
}
