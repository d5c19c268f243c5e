// What stands still. A layer takes a context in CSS pixels and `{viewport, colour, drawing, ...}`.

const LEAST_GRID_PX = 60;
const REFLECTOR_PX = 5;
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

export function drawReflectors(context, { viewport, colour, drawing }) {
  context.fillStyle = colour("reflector");
  for (const { id, x, y } of drawing?.reflectors ?? []) {
    const [column, row] = [viewport.column(x), viewport.row(y)];
    context.beginPath();
    context.moveTo(column - REFLECTOR_PX, row);
    context.lineTo(column, row - REFLECTOR_PX);
    context.lineTo(column + REFLECTOR_PX, row);
    context.lineTo(column, row + REFLECTOR_PX);
    context.fill();
    if (viewport.pxPerM >= NAMES_FROM_PX_PER_M) context.fillText(id, column + 8, row - 6);
  }
}

export function drawScale(context, { viewport, colour }) {
  const stepM = gridStepM(viewport);
  const [left, row] = [12, viewport.heightPx - 14];
  context.fillStyle = colour("text");
  context.fillRect(left, row, stepM * viewport.pxPerM, 2);
  context.fillText(`${Number(stepM.toPrecision(1))} m`, left, row - 5);
}
