// Between the map frame (metres, y up) and the canvas (pixels as large as on a laptop, y down).

const PX_PER_M = { least: 0.02, most: 2000 }; // From a site of kilometres to a pose's millimetres.
const FIT_MARGIN_PX = 48;
const LEAST_FIT_SHARE = 0.88; // Of the canvas: a phone has no room for those margins.
const LEAST_FIT_M = 5;

const allowed = (pxPerM) => Math.min(Math.max(pxPerM, PX_PER_M.least), PX_PER_M.most);

export class Viewport {
  widthPx = 0;
  heightPx = 0;
  centreX = 0;
  centreY = 0;
  pxPerM = 20;

  column(x) {
    return this.widthPx / 2 + (x - this.centreX) * this.pxPerM;
  }

  row(y) {
    return this.heightPx / 2 - (y - this.centreY) * this.pxPerM;
  }

  shows({ x, y }, marginPx) {
    const within = (offsetM, sizePx) => Math.abs(offsetM) * this.pxPerM <= sizePx / 2 + marginPx;
    return within(x - this.centreX, this.widthPx) && within(y - this.centreY, this.heightPx);
  }

  toMap(column, row) {
    return [
      this.centreX + (column - this.widthPx / 2) / this.pxPerM,
      this.centreY - (row - this.heightPx / 2) / this.pxPerM,
    ];
  }

  pan(rightPx, downPx) {
    this.centreX -= rightPx / this.pxPerM;
    this.centreY += downPx / this.pxPerM;
  }

  /** The point under `column` and `row` stays there. */
  zoom(factor, column = this.widthPx / 2, row = this.heightPx / 2) {
    const [x, y] = this.toMap(column, row);
    this.pxPerM = allowed(this.pxPerM * factor);
    this.pan(column - this.column(x), row - this.row(y));
  }

  fit([minX, minY, maxX, maxY]) {
    const scale = (px, m) => Math.max(px - 2 * FIT_MARGIN_PX, LEAST_FIT_SHARE * px) / Math.max(m, LEAST_FIT_M);
    this.pxPerM = allowed(Math.min(scale(this.widthPx, maxX - minX), scale(this.heightPx, maxY - minY)));
    this.centreX = (minX + maxX) / 2;
    this.centreY = (minY + maxY) / 2;
  }
}
