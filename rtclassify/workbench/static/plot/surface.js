// A canvas with time across it, drawn in CSS pixels at the screen's own resolution.

export const INK = "#0d1b22";
export const SOFT = "#3f505a";
export const RULE = "#ccd5da";
export const GROUND = "#f1f4f6";
export const ACCENT = "#005a8f";

const GUTTER = 66; // For the lanes' scales.

const onPixel = (x) => Math.round(x * devicePixelRatio) / devicePixelRatio;

export class Surface {
  left = GUTTER;

  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
  }

  /** Of the part that shows time. */
  get width() {
    return Math.max(this.canvas.clientWidth - GUTTER, 0);
  }

  get height() {
    return this.canvas.clientHeight;
  }

  /** Clears it, to show this span of time. */
  begin({ start, end }) {
    const { canvas, pen } = this;
    const size = [canvas.clientWidth, canvas.clientHeight].map((own) => Math.round(own * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
    pen.font = `12px ${getComputedStyle(canvas).fontFamily}`;
    pen.textBaseline = "middle";
    pen.lineJoin = "round";
    Object.assign(this, { start, end, right: GUTTER + this.width, perSecond: this.width / (end - start) });
  }

  x(time) {
    return GUTTER + (time - this.start) * this.perSecond;
  }

  time(x) {
    return this.start + (x - GUTTER) / this.perSecond;
  }

  /** Calls `draw` only if the size or one of `inputs` has changed, and otherwise puts back what it drew. */
  cached(inputs, draw) {
    const { canvas, pen } = this;
    const key = [canvas.width, canvas.height, ...inputs];
    if (this.kept?.key.every((own, index) => own === key[index])) {
      pen.drawImage(this.kept.image, 0, 0, canvas.clientWidth, canvas.clientHeight);
    } else if (canvas.width && canvas.height) {
      draw();
      this.kept = { key, image: new OffscreenCanvas(canvas.width, canvas.height) };
      this.kept.image.getContext("2d").drawImage(canvas, 0, 0);
    }
  }

  /** Draws with everything outside a lane cut off. */
  within({ top, height }, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(GUTTER, top, this.right - GUTTER, height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  /** Fills a span of time, at least `least` pixels wide. Edges fall on whole pixels, so that neighbours leave no seam. */
  span(start, end, { top, height }, fill, least = 1) {
    if (end < this.start || start > this.end) return;
    const left = onPixel(Math.max(this.x(start), GUTTER));
    this.pen.fillStyle = fill;
    this.pen.fillRect(left, top, Math.max(onPixel(Math.min(this.x(end), this.right)) - left, least), height);
  }

  rule(y, fill = RULE) {
    this.pen.fillStyle = fill;
    this.pen.fillRect(GUTTER, Math.round(y), this.right - GUTTER, 1);
  }

  text(text, x, y, align = "left", fill = SOFT) {
    Object.assign(this.pen, { textAlign: align, fillStyle: fill });
    this.pen.fillText(text, x, y);
  }

  /** On a pale ground, to be read over anything. It is left out if it is wider than `room`. */
  tag(text, x, y, align = "left", room = Infinity) {
    const width = this.pen.measureText(text).width + 8;
    if (width > room) return;
    const left = x - { left: 0, center: width / 2, right: width }[align];
    this.pen.fillStyle = "#ffffffd9";
    this.pen.beginPath();
    this.pen.roundRect(left, y - 8, width, 16, 3);
    this.pen.fill();
    this.text(text, left + 4, y + 0.5, "left", INK);
  }

  /** The live page's mark of what was not observed. */
  get hatching() {
    if (!this.pattern) {
      const tile = new OffscreenCanvas(6, 6).getContext("2d");
      tile.fillStyle = "#aab5bb";
      for (let step = 0; step < 6; step++) tile.fillRect(step, 5 - step, 1, 1);
      this.pattern = this.pen.createPattern(tile.canvas, "repeat");
    }
    return this.pattern;
  }
}
