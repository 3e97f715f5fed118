import { css, el } from "./dom.js";

const TALLEST = 4000;

// One strip or matrix on a canvas. Strips wrap in tens, so that pixels can be counted.
export class PixelGrid {
  constructor(chain, part, onTap) {
    Object.assign(this, { part, selected: -1, levels: null });
    this.canvas = el("canvas", { role: "button", tabIndex: 0, ariaLabel: `Trace the pixels of ${chain.name}` });
    this.canvas.onkeydown = ({ key }) => key === "Enter" && onTap(part.start);
    this.canvas.onclick = ({ offsetX, offsetY }) => {
      const cell = Math.floor(offsetY / this.size) * this.columns + Math.floor(offsetX / this.size);
      const pixel = part.cells ? part.cells.indexOf(cell) : cell;
      if (pixel >= 0 && pixel < part.pixels) onTap(part.start + pixel);
    };
  }

  fit(width) {
    const { cells, columns, pixels } = this.part;
    const count = cells ? cells.reduce((most, cell) => Math.max(most, cell), 0) + 1 : pixels;
    const wanted = Math.min(pixels > 600 ? 11 : 16, Math.sqrt((width * TALLEST) / count));
    this.columns = columns ?? Math.max(10, Math.floor(width / wanted / 10) * 10);
    const rows = Math.ceil(count / this.columns);
    this.size = Math.min(width / this.columns, cells ? Math.max(2, Math.min(24, 420 / rows)) : 24);
    const [across, down] = [this.columns * this.size, rows * this.size];
    Object.assign(this.canvas, { width: across * devicePixelRatio, height: down * devicePixelRatio });
    Object.assign(this.canvas.style, { width: `${across}px`, height: `${down}px` });
    this.draw();
  }

  draw(levels = this.levels) {
    this.levels = levels;
    if (!this.size) return;
    const { part } = this;
    const pen = this.canvas.getContext("2d");
    const size = this.size * devicePixelRatio;
    const gap = Math.max(0, Math.round(size * 0.08));
    pen.clearRect(0, 0, this.canvas.width, this.canvas.height);
    for (let i = 0; i < part.pixels; i++) {
      const [pixel, cell] = [part.start + i, part.cells ? part.cells[i] : i];
      const [x, y] = [(cell % this.columns) * size, Math.floor(cell / this.columns) * size];
      const skipped = part.skipped.some(([start, count]) => pixel >= start && pixel < start + count);
      const inset = skipped ? size * 0.38 : gap;
      pen.fillStyle = skipped ? "#56606c" : levels ? css(levels.subarray(pixel * 3, (pixel + 1) * 3)) : "#000";
      pen.fillRect(x + inset, y + inset, size - 2 * inset, size - 2 * inset);
      if (pixel === this.selected) {
        Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2 * devicePixelRatio });
        pen.strokeRect(x + 1, y + 1, size - 2, size - 2);
      }
    }
  }
}
