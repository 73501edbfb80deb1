// A restored frame on a canvas, against the camera's. Places are in pixels of the input, from its top left
// corner, so the centre of pixel (X, Y) is at X + 0.5, Y + 0.5. The result has `scale` times as many a side.
const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const PALETTES = JSON.parse(element("palettes").textContent);
const WOBBLE = { mouse: 4, pen: 8, touch: 12 }; // screen pixels that a tap may stray
const LIMIT_COLOURS = { surely: [0, 230, 118, 235], probably: [0, 176, 255, 215], possibly: [179, 199, 255, 130] };

async function unpack(text) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

async function unpackPlanes(packed) {
  const planes = {};
  for (const [name, text] of Object.entries(packed)) {
    const apart = new Uint8Array(await unpack(text)), together = new Uint8Array(apart.length), count = apart.length / 4;
    for (let i = 0; i < apart.length; i++) together[i] = apart[(i % 4) * count + (i >> 2)];
    planes[name] = new Float32Array(together.buffer);
  }
  return planes;
}

// A reading as text: the camera's value, the restored one and the interval.
function figures(camera, restored, lower, upper) {
  const text = (value) => (Number.isNaN(value) ? "missing" : value.toFixed(upper - lower < 0.05 ? 3 : 2));
  if (!Number.isFinite(restored)) return [text(camera), "missing", "no data"];
  let interval = `${text(lower)} to ${text(upper)}`;
  if (upper === Infinity) interval = lower === -Infinity ? "unbounded" : `at least ${text(lower)}`;
  else if (lower === -Infinity) interval = `at most ${text(upper)}`;
  return [text(camera), text(restored), interval];
}

// A canvas whose pixel i has the colour `colourOf(i)`.
function painted(across, down, colourOf, canvas = document.createElement("canvas")) {
  const image = new ImageData(across, down), pixels = new Uint32Array(image.data.buffer);
  for (let i = 0; i < pixels.length; i++) pixels[i] = colourOf(i);
  Object.assign(canvas, { width: across, height: down }).getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

const asPixel = (channels) => new Uint32Array(Uint8Array.from(channels).buffer)[0];

class Viewer {
  // `tool` may claim a drag, through down(place, event), and then gets move(place), up(place, isClick) and cancel().
  tool = null;
  overlay = () => {};
  onColours = () => {};
  surfaceAt = () => null;
  view = { zoom: 1, left: 0, top: 0 };
  canvas = element("view");
  limit = NaN;
  // [temperature, sign]: what lies on that side of it is hatched.
  isotherm = null;

  constructor() {
    this.listenToPointers();
    this.listenToControls();
    new ResizeObserver(() => this.resized()).observe(this.canvas);
  }

  show(content, planes, keepsView = false) {
    const isAlike = keepsView && this.content?.rows === content.rows && this.content.columns === content.columns;
    Object.assign(this, { content, planes, width: content.columns / content.scale, height: content.rows / content.scale });
    this.extremes = this.extremesWithin({ x: 0, y: 0, w: this.width, h: this.height });
    element("pointer").textContent = "";
    this.setLimit(this.limit);
    if (!isAlike) this.fit();
    this.recolour();
  }

  clear() {
    this.content = this.pictures = null;
    this.redraw();
  }

  // Geometry. The picture is drawn upright, so a place on the screen may be a transposed or mirrored one.

  get size() { return [this.canvas.clientWidth, this.canvas.clientHeight]; }
  get shownSize() { return this.swapped([this.width, this.height]); }
  get fitZoom() { return Math.min(...this.size.map((length, axis) => length / this.shownSize[axis])); }
  swapped([x, y]) { return this.content.upright[0] ? [y, x] : [x, y]; }
  mirrored(place) { return place.map((value, axis) => (this.content.upright[2 - axis] < 0 ? this.shownSize[axis] - value : value)); }
  placeAt(x, y) { return this.swapped(this.mirrored([(x - this.view.left) / this.view.zoom, (y - this.view.top) / this.view.zoom])); }
  onScreen(place) { return this.mirrored(this.swapped(place)).map((value, axis) => value * this.view.zoom + [this.view.left, this.view.top][axis]); }
  pixelAt(place) { return place.map((value, axis) => clamp(Math.floor(value), 0, [this.width, this.height][axis] - 1)); }

  boxBetween(first, second) {
    const [[x1, y1], [x2, y2]] = [first, second].map((place) => this.pixelAt(place));
    return { x: Math.min(x1, x2), y: Math.min(y1, y2), w: Math.abs(x2 - x1) + 1, h: Math.abs(y2 - y1) + 1 };
  }

  // The middle of the canvas always stays on the picture, so that it cannot be lost.
  moveTo(zoom, left, top) {
    const [across, down] = this.size, [width, height] = this.shownSize;
    this.view = { zoom, left: clamp(left, across / 2 - width * zoom, across / 2), top: clamp(top, down / 2 - height * zoom, down / 2) };
    this.last = { size: this.size, fitZoom: this.fitZoom };
    this.redraw();
    clearTimeout(this.settling);
    this.settling = setTimeout(() => this.recolour(), 150);
  }

  panBy(across, down) { this.moveTo(this.view.zoom, this.view.left + across, this.view.top + down); }

  zoomBy(factor, [x, y] = this.size.map((length) => length / 2)) {
    const { zoom, left, top } = this.view, change = clamp(zoom * factor, this.fitZoom / 2, Math.max(100, this.fitZoom)) / zoom;
    this.moveTo(zoom * change, x - (x - left) * change, y - (y - top) * change);
  }

  fit() {
    const zoom = this.fitZoom;
    this.moveTo(zoom, ...this.size.map((length, axis) => (length - this.shownSize[axis] * zoom) / 2));
  }

  // What was in the middle stays there, enlarged as much.
  resized() {
    if (!this.content || !this.size.every(Boolean)) return;
    if (!this.last.fitZoom) return this.fit();
    const change = this.fitZoom / this.last.fitZoom, { zoom, left, top } = this.view;
    this.moveTo(zoom * change, ...[left, top].map((start, axis) => this.size[axis] / 2 - (this.last.size[axis] / 2 - start) * change));
  }

  // Colours.

  extremesWithin({ x, y, w, h }) {
    const { scale, columns } = this.content, mean = this.planes.mean, found = { low: Infinity, high: -Infinity };
    for (let row = y * scale; row < (y + h) * scale; row++) {
      for (let i = row * columns + x * scale; i < row * columns + (x + w) * scale; i++) {
        if (mean[i] < found.low) [found.low, found.coldest] = [mean[i], i];
        if (mean[i] > found.high) [found.high, found.hottest] = [mean[i], i];
      }
    }
    return found;
  }

  // Unless it is fixed, the colour scale spans all that is in view.
  recolour() {
    if (!this.content) return;
    const inView = this.extremesWithin(this.boxBetween(this.placeAt(0, 0), this.placeAt(...this.size)));
    if (!element("fixed").checked && inView.low <= inView.high) {
      element("low").value = (Math.floor(inView.low * 100) / 100).toFixed(2);
      element("high").value = (Math.ceil(inView.high * 100) / 100).toFixed(2);
    }
    const low = element("low").valueAsNumber, high = element("high").valueAsNumber, { rows, columns, unit } = this.content;
    const ramp = PALETTES[element("palette").value].match(/.{6}/g).map((hex) => asPixel([...hex.match(/../g).map((part) => parseInt(part, 16)), 255]));
    const grey = asPixel([128, 128, 128, 255]), steps = 255 / (high - low || 1e-9);
    const colours = (plane) => (i) => ramp[Math.round(clamp((plane[i] - low) * steps, 0, 255))] ?? grey;
    this.pictures = {
      camera: painted(this.width, this.height, colours(this.planes.observation)),
      restored: painted(columns, rows, colours(this.planes.mean)),
    };
    painted(256, 1, (i) => ramp[i], element("bar"));
    const beyond = [inView.high > high && `▲ up to ${inView.high.toFixed(2)}`, inView.low < low && `▼ down to ${inView.low.toFixed(2)}`].filter(Boolean);
    element("clipped").textContent = beyond.length ? `Beyond the scale: ${beyond.join(", ")} ${unit}` : "";
    this.redraw();
  }

  // By each pixel's interval: it lies wholly above the limit, its estimate does, or only its upper end.
  setLimit(limit, isotherm = this.isotherm) {
    Object.assign(this, { limit, isotherm });
    element("limit-key").hidden = Number.isNaN(limit);
    element("isotherm-key").hidden = !isotherm;
    if (!this.content) return;
    const { mean, below, above, observation } = this.planes, [surely, probably, possibly] = Object.values(LIMIT_COLOURS).map(asPixel);
    const colourOf = (i) => (mean[i] - below[i] > limit ? surely : mean[i] > limit ? probably : mean[i] + above[i] > limit ? possibly : 0);
    this.passed = Number.isNaN(limit) ? null : painted(this.content.columns, this.content.rows, colourOf);
    const [value, sign] = isotherm ?? [], hatch = asPixel([0, 230, 160, 255]), isOnLine = (i) => ((i % this.width) + Math.floor(i / this.width)) % 4 === 0;
    this.hatched = isotherm && painted(this.width, this.height, (i) => (sign * (observation[i] - value) > 0 && isOnLine(i) ? hatch : 0));
    if (isotherm) element("isotherm-key").textContent = `The camera reads ${sign > 0 ? "above" : "below"} ${value.toFixed(1)} ${this.content.unit}`;
    this.redraw();
  }

  // Drawing.

  redraw() {
    const ratio = window.devicePixelRatio, [across, down] = this.size;
    const pen = Object.assign(this.canvas, { width: across * ratio, height: down * ratio }).getContext("2d");
    if (!this.content || !this.pictures) return;
    const split = (element("split").value / 100) * across, [origin, ...axes] = [[0, 0], [1, 0], [0, 1]].map((place) => this.onScreen(place));
    pen.scale(ratio, ratio);
    pen.imageSmoothingEnabled = this.view.zoom < this.content.scale;
    for (const [picture, from, to] of [[this.pictures.restored, 0, split], [this.pictures.camera, split, across], [this.passed, 0, across], [this.hatched, 0, across]]) {
      if (!picture) continue;
      pen.save();
      pen.clip(new Path2D(`M${from} 0H${to}V${down}H${from}Z`));
      pen.transform(...axes.flatMap(([x, y]) => [x - origin[0], y - origin[1]]), ...origin);
      pen.drawImage(picture, 0, 0, this.width, this.height);
      pen.restore();
    }
    pen.fillStyle = "white";
    pen.fillRect(split - 0.5, 0, 1, down);
    this.label(pen, "restored", split - 6, down - 8, "right");
    this.label(pen, "camera", split + 6, down - 8, "left");
    this.mark(pen, this.extremes.hottest, "#ff3b30", -1);
    this.mark(pen, this.extremes.coldest, "#3d9bff", 1);
    this.overlay(pen);
  }

  label(pen, text, x, y, textAlign = "center", fillStyle = "white") {
    Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign, fillStyle, strokeStyle: "black", lineWidth: 3, lineJoin: "round" });
    const half = pen.measureText(text).width / 2 + 2, [across] = this.size;
    if (textAlign === "center" && x > -half && x < across + half) x = Math.min(Math.max(x, half), across - half); // whole, or out of view
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  // With a dark rim, so that it shows in any palette.
  outline(pen, path, colour) {
    for (const [strokeStyle, lineWidth] of [["black", 3.5], [colour, 1.5]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke(path);
  }

  // A triangle that points up at the hottest pixel, or down at the coldest.
  mark(pen, index, colour, direction) {
    if (index === undefined) return;
    const { columns, scale } = this.content, [x, y] = this.onScreen([(index % columns) + 0.5, Math.floor(index / columns) + 0.5].map((at) => at / scale));
    const path = new Path2D(`M${x} ${y}l-6 ${-11 * direction}h12Z`);
    this.outline(pen, path, "white");
    Object.assign(pen, { fillStyle: colour }).fill(path);
  }

  showPixel([x, y]) {
    if (x < 0 || y < 0 || x >= this.width || y >= this.height) return;
    const { columns, scale, unit } = this.content, { mean, below, above, observation } = this.planes;
    const i = Math.floor(y * scale) * columns + Math.floor(x * scale), [column, row] = this.pixelAt([x, y]);
    const { name, own } = this.surfaceAt([x, y]) ?? { own: (value) => value };
    const [camera, restored, interval] = figures(...[observation[row * this.width + column], mean[i], mean[i] - below[i], mean[i] + above[i]].map(own));
    element("pointer").textContent = `X ${column}, Y ${row}: camera ${camera}, restored ${restored} ${unit} (${interval})${name ? `, with the surface of ${name}` : ""}`;
  }

  // One pointer works the tool, or else moves the picture. Two fingers move it and zoom.
  listenToPointers() {
    const canvas = this.canvas, pointers = new Map();
    const at = (event) => [event.clientX - canvas.getBoundingClientRect().left, event.clientY - canvas.getBoundingClientRect().top];
    const middle = () => [0, 1].map((axis) => [...pointers.values()].reduce((sum, point) => sum + point[axis] / pointers.size, 0));
    const spread = () => [...pointers.values()].reduce((sum, point) => sum + Math.hypot(...middle().map((value, axis) => value - point[axis])), 0);
    // `tap` is where a pointer came down, until it has strayed further than a wobble.
    let active = null, tap = null;
    canvas.onpointerdown = (event) => {
      if (!this.content) return;
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, at(event));
      tap = pointers.size === 1 ? at(event) : null;
      active?.cancel();
      const place = this.placeAt(...at(event)), mayUse = pointers.size === 1 && event.button === 0 && !event.shiftKey;
      active = mayUse && this.tool?.down(place, event) ? this.tool : null;
      this.showPixel(place);
    };
    canvas.onpointermove = (event) => {
      if (!this.content) return;
      this.showPixel(this.placeAt(...at(event)));
      if (!pointers.has(event.pointerId)) return;
      if (tap && Math.hypot(...at(event).map((value, axis) => value - tap[axis])) < (WOBBLE[event.pointerType] ?? WOBBLE.touch)) return;
      tap = null;
      const [before, apart] = [middle(), spread()];
      pointers.set(event.pointerId, at(event));
      if (active) return active.move(this.placeAt(...at(event)));
      this.panBy(...middle().map((value, axis) => value - before[axis]));
      if (pointers.size > 1 && apart) this.zoomBy(spread() / apart, middle());
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      pointers.delete(event.pointerId);
      if (event.type === "pointerup") active?.up(this.placeAt(...(tap ?? at(event))), Boolean(tap));
      else active?.cancel();
      active = null;
    };
    canvas.oncontextmenu = (event) => event.preventDefault();
    // In proportion to the distance, since a trackpad sends many small steps. Its pinch comes with ctrlKey.
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (!this.content) return;
      const distance = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1);
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.panBy(-event.deltaX, 0);
      else this.zoomBy(Math.exp(-clamp(distance, -120, 120) / 600), at(event));
    }, { passive: false });
  }

  listenToControls() {
    const pans = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] };
    const buttons = { "+": "zoom-in", "=": "zoom-in", "-": "zoom-out", 0: "fit" };
    this.canvas.onkeydown = (event) => {
      if (!this.content || event.ctrlKey || event.metaKey) return;
      if (this.tool?.key?.(event)) return event.preventDefault();
      if (pans[event.key]) this.panBy(...pans[event.key]);
      else if (buttons[event.key]) element(buttons[event.key]).click();
      else return;
      event.preventDefault();
    };
    element("zoom-in").onclick = () => this.content && this.zoomBy(1.5);
    element("zoom-out").onclick = () => this.content && this.zoomBy(1 / 1.5);
    element("fit").onclick = () => this.content && this.fit();
    element("split").oninput = () => this.redraw();
    for (const id of ["palette", "fixed", "low", "high"]) {
      element(id).oninput = () => {
        element("fixed").checked ||= id === "low" || id === "high";
        this.recolour();
        this.onColours();
      };
    }
  }
}
