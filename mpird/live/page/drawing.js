// Numbers as text, and axes on a canvas.

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const rounded = (value, digits) => Number(value.toPrecision(digits));
export const INK = "#e6e9f0", QUIET = "#9aa4b8", LINE = "#323a4c", ACCENT = "#5cc8d7", GROUND = "#0e1117";

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function figure(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const short = rounded(value, digits), size = Math.abs(short);
  return size && (size < 1e-3 || size >= 1e7) ? short.toExponential().replace("e+", "e") : String(short);
}

/** Enough digits to tell apart the numbers of this range. */
export function digitsFor(low, high) {
  const ratio = Math.max(Math.abs(low), Math.abs(high)) / (high - low);
  return Number.isFinite(ratio) ? clamp(Math.ceil(Math.log10(ratio)) + 3, 3, 15) : 4;
}

/** A range no narrower than a thousandth of its values, or of their usual scale, so that what rests looks flat. */
export function widened([low, high], scale = 0) {
  const least = 1e-3 * Math.max(Math.abs(low), Math.abs(high), scale) || 2, middle = (low + high) / 2;
  return high - low > least ? [low, high] : [middle - least / 2, middle + least / 2];
}

/** About `count` round numbers in a range, each with its text. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.min(Math.max(count, 3), 8), unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((each) => each * unit >= 0.8 * rough);
  const first = Math.ceil(low / step - 1e-9), length = Math.floor(high / step + 1e-9) - first + 1;
  if (!(length > 0 && length < 50)) return [];
  return Array.from({ length }, (_, at) => (first + at) * step)
    .map((value) => [value, figure(value, digitsFor(low, high))]);
}

/** A canvas's context, cleared, in CSS pixels. */
export function cleared(canvas) {
  const scale = devicePixelRatio, context = canvas.getContext("2d");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((each) => Math.round(each * scale));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  context.setTransform(scale, 0, 0, scale, 0, 0);
  context.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  context.font = "11px system-ui, sans-serif";
  return context;
}

export function label(context, text, x, y, align = "center", colour = QUIET) {
  Object.assign(context, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
  context.fillText(text, x, y);
}

export function line(context, points, colour, width = 1) {
  context.beginPath();
  let drawing = false;
  for (const [x, y] of points) {
    if (Number.isFinite(y)) drawing ? context.lineTo(x, y) : context.moveTo(x, y);
    drawing = Number.isFinite(y);
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  context.stroke();
}

/** A rectangle of a canvas that shows the ranges `across` and `up`. */
export class Axes {
  constructor(left, top, width, height, across, up) {
    Object.assign(this, { left, top, width, height, across, up, right: left + width, bottom: top + height });
  }

  x(value) { return this.left + this.width * (value - this.across[0]) / (this.across[1] - this.across[0]); }
  y(value) { return this.bottom - this.height * (value - this.up[0]) / (this.up[1] - this.up[0]); }

  /** The values at a point of the canvas. */
  at(x, y) {
    const between = ([low, high], share) => low + share * (high - low);
    return [between(this.across, (x - this.left) / this.width), between(this.up, (this.bottom - y) / this.height)];
  }

  clipped(context, draw) {
    context.save();
    context.beginPath();
    context.rect(this.left, this.top, this.width, this.height);
    context.clip();
    draw();
    context.restore();
  }

  /** The frame and the ticks. */
  draw(context, names) {
    Object.assign(context, { strokeStyle: LINE, lineWidth: 1 });
    context.strokeRect(this.left - 0.5, this.top - 0.5, this.width + 1, this.height + 1);
    for (const [value, text] of ticks(...this.across, this.width / 80)) {
      const x = this.x(value);
      line(context, [[x, this.bottom], [x, this.bottom + 4]], QUIET);
      if (x < this.right - 20 - context.measureText(names[0]).width) label(context, text, x, this.bottom + 13);
    }
    for (const [value, text] of ticks(...this.up, this.height / 45)) {
      const y = this.y(value);
      line(context, [[this.left - 4, y], [this.left, y]], QUIET);
      if (y > this.top + 16) label(context, text, this.left - 7, y, "right");
    }
    label(context, names[0], this.right, this.bottom + 13, "right", INK);
    label(context, names[1], this.left - 7, this.top + 5, "right", INK);
  }
}
