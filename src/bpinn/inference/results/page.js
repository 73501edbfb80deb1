"use strict";
// Places are in pixels of the input, as in `bpinn measure`. The result has `scale` times as many a side.
const element = (id) => document.getElementById(id);
const content = JSON.parse(element("content").textContent);
const { rows, columns, scale } = content;
const width = columns / scale, height = rows / scale;
// The picture is drawn upright, so a place on the screen may be a transposed or mirrored one.
const [transposed, ...directions] = content.upright, shownSize = transposed ? [height, width] : [width, height];
const mirrored = (place) => place.map((value, axis) => (directions[1 - axis] < 0 ? shownSize[axis] - value : value));
const swapped = ([x, y]) => (transposed ? [y, x] : [x, y]);
const canvas = element("view"), planes = {}, pictures = {};
const view = { zoom: 1, left: 0, top: 0 };
const suspects = new Set(content.suspects);
let draws, box = null, drag = null;

async function unpack(text) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

async function unpackPlane(text) {
  const apart = new Uint8Array(await unpack(text)), together = new Uint8Array(apart.length), count = apart.length / 4;
  for (let i = 0; i < apart.length; i++) together[i] = apart[(i % 4) * count + (i >> 2)];
  return new Float32Array(together.buffer);
}

// The indices of a box's pixels in an image with `zoom` pixels for each of the input's.
function indices({ x, y, w, h }, zoom) {
  const found = new Uint32Array(w * h * zoom * zoom);
  for (let i = 0; i < found.length; i++) {
    found[i] = (y * zoom + Math.floor(i / (w * zoom))) * width * zoom + x * zoom + (i % (w * zoom));
  }
  return found;
}

const average = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const pick = (plane, where) => Float64Array.from(where, (index) => plane[index]);

// Measuring: plain quantiles of the draws, at the positions that `bpinn measure` takes.

function quantile(values, share) {
  const sorted = Float64Array.from(values).sort(), last = sorted.length - 1;
  const place = Math.min(Math.max(share * (last + 2) - 1, 0), last), before = Math.floor(place);
  return sorted[before] + (place - before) * (sorted[Math.min(before + 1, last)] - sorted[before]);
}

const bounds = (values) => [-1, 1].map((side) => quantile(values, (1 + side * content.boxLevel) / 2));

// One pixel has one interval: that of the images.
const pixelBounds = (index) => [planes.mean[index] - planes.below[index], planes.mean[index] + planes.above[index]];
const isPixel = (where) => where.length === 1 && content.boxLevel === content.level;

function chanceAbove(values, limit, openBelow, openAbove) {
  const share = average(Array.from({ length: 1000 }, (_, i) => quantile(values, (i + 0.5) / 1000) > limit));
  const least = Math.ceil(100 / (values.length + 1));
  if ((openAbove && share < 0.99) || (openBelow && share > 0.01)) return "unknown";
  if (100 * share < least) return `< ${least}%`;
  return 100 * share > 100 - least ? `> ${100 - least}%` : `${Math.round(100 * share)}%`;
}

function statistics(values, limit) {
  let sum = 0, peak = -Infinity, lowest = Infinity, area = 0;
  for (const value of values) [sum, peak, lowest, area] = [sum + value, Math.max(peak, value), Math.min(lowest, value), area + (value > limit)];
  return values.length ? { mean: sum / values.length, peak, lowest, area } : { mean: NaN, peak: NaN, lowest: NaN, area: NaN };
}

const inDraw = (draw, where) => Float64Array.from(where, (index) => planes.mean[index] + draw[index] * planes.step[index]);

function measure(region) {
  const whole = indices(region, scale), where = whole.filter((index) => !Number.isNaN(planes.mean[index]));
  const limit = element("limit").valueAsNumber, hasLimit = !Number.isNaN(limit);
  const drawn = draws.map((draw) => statistics(inDraw(draw, where), limit)), own = statistics(pick(planes.mean, where), limit);
  const pixels = indices(region, 1), read = pick(planes.observation, pixels).filter((value) => !Number.isNaN(value));
  const camera = statistics(read, limit);
  const [cold, hot] = [planes.below, planes.above].map((plane) => where.filter((index) => plane[index] === Infinity));
  const [anyCold, anyHot, allCold, allHot] = [cold.length > 0, hot.length > 0, cold.length === where.length, hot.length === where.length];
  const open = { mean: [anyCold, anyHot], peak: [allCold, anyHot], lowest: [anyCold, allHot] };
  for (const [name, [below, above]] of Object.entries(open)) {
    const values = drawn.map((draw) => draw[name]), [lower, upper] = isPixel(where) ? pixelBounds(where[0]) : bounds(values);
    const restored = name === "mean" || where.length === 1 || below || above ? own[name] : quantile(values, 0.5);
    show(name, camera[name], restored, below ? -Infinity : lower, above ? Infinity : upper);
    element(`${name}-chance`).textContent = hasLimit ? chanceAbove(values, limit, below, above) : "–";
  }
  // Draws stop at the sensor's limit, so beyond it a saturated pixel may lie on either side.
  const areas = drawn.map((draw) => draw.area / scale ** 2), [fewest, most] = bounds(areas);
  const unseen = (clipped, isAbove) => inDraw(draws[0], clipped).filter((value) => value > limit === isAbove).length / scale ** 2;
  const [area, least, greatest] = [quantile(areas, 0.5), fewest - unseen(cold, true), most + unseen(hot, false)].map(Math.round);
  element("area").textContent = hasLimit ? `${area} pixel(s) are above it (${least} to ${greatest}); the camera read ${camera.area}.` : "";
  const outside = (whole.length - where.length) / scale ** 2, filled = pixels.length - read.length - outside;
  element("box-place").textContent = `--box ${region.x},${region.y},${region.w},${region.h}`;
  element("box-note").textContent = [
    anyHot || anyCold ? "Some pixels are saturated, so this is only a bound." : "",
    pixels.some((index) => suspects.has(index)) ? "A spike may be a bad pixel or a tiny spot, so the interval holds both." : "",
    filled ? `${filled} pixel(s) are missing, and were filled in.` : "",
    outside ? `${outside} pixel(s) lie in the no-data area, and were left out.` : "",
  ].join(" ");
  drawProfile(region);
}

// Along the middle of the box's longer side.
function drawProfile({ x, y, w, h }) {
  const line = w >= h ? { x, y: y + (h >> 1), w, h: 1 } : { x: x + (w >> 1), y, w: 1, h };
  const [count, first] = [Math.max(w, h) * scale, (line.y * scale + (w >= h ? scale >> 1 : 0)) * columns + line.x * scale + (w >= h ? 0 : scale >> 1)];
  const where = Array.from({ length: count }, (_, i) => first + i * (w >= h ? 1 : columns));
  const band = where.map((index) => pixelBounds(index).map((end) => (Number.isFinite(end) ? end : planes.mean[index])));
  const curves = { camera: pick(planes.observation, indices(line, 1)), restored: pick(planes.mean, where) };
  const { lowest, peak } = statistics([...band.flat(), ...curves.camera, ...curves.restored].filter(Number.isFinite));
  const points = (values) => Array.from(values, (value, i) => [(i + 0.5) / values.length, (peak - value) / (peak - lowest || 1)]).filter(([, height]) => Number.isFinite(height));
  for (const [name, values] of Object.entries(curves)) element(`line-${name}`).setAttribute("points", points(values).join(" "));
  element("line-band").setAttribute("points", [...points(band.map(([lower]) => lower)), ...points(band.map(([, upper]) => upper)).reverse()].join(" "));
  element("line-place").textContent = `${lowest.toFixed(2)} to ${peak.toFixed(2)} ${content.unit}, --line ${line.x},${line.y},${line.x + line.w - 1},${line.y + line.h - 1}`;
}

function show(id, camera, restored, lower, upper) {
  const text = (value) => (Number.isNaN(value) ? "missing" : value.toFixed(upper - lower < 0.05 ? 3 : 2));
  let interval = `${text(lower)} to ${text(upper)}`;
  if (!Number.isFinite(restored)) [restored, interval] = [NaN, "no data"];
  else if (upper === Infinity) interval = lower === -Infinity ? "unbounded" : `at least ${text(lower)}`;
  else if (lower === -Infinity) interval = `at most ${text(upper)}`;
  [text(camera), text(restored), interval].forEach((cell, i) => (element(id).cells[i + 1].textContent = cell));
}

function showPixel([x, y]) {
  if (x < 0 || y < 0 || x >= width || y >= height) return;
  const index = Math.floor(y * scale) * columns + Math.floor(x * scale), value = planes.mean[index];
  const camera = planes.observation[Math.floor(y) * width + Math.floor(x)];
  show("value", camera, value, value - planes.below[index], value + planes.above[index]);
  element("pixel-place").textContent = `X ${Math.floor(x)}, Y ${Math.floor(y)}`;
}

// Drawing.

const ramp = Array.from({ length: 256 }, (_, index) => {
  const place = (index / 255) * (content.colours.length - 1), stop = Math.min(Math.floor(place), content.colours.length - 2);
  return [...content.colours[stop].map((from, c) => from + (content.colours[stop + 1][c] - from) * (place - stop)), 255];
});

function paint(target, values, across, low, high) {
  const image = new ImageData(across, values.length / across);
  values.forEach((value, index) => {
    const share = Math.min(Math.max((value - low) / (high - low || 1e-9), 0), 1);
    image.data.set(Number.isNaN(value) ? [128, 128, 128, 255] : ramp[Math.round(255 * share)], 4 * index);
  });
  Object.assign(target, { width: image.width, height: image.height }).getContext("2d").putImageData(image, 0, 0);
  return target;
}

// Unless it is fixed, the colour scale spans what is in view.
function recolour() {
  if (!element("fixed").checked) {
    const visible = boxBetween(placeAt(0, 0), placeAt(canvas.clientWidth, canvas.clientHeight));
    const values = pick(planes.mean, indices(visible, scale)).filter(Number.isFinite).sort();
    const cut = Math.floor(values.length / 2000);
    if (!values.length) return redraw();
    element("low").value = values[cut].toFixed(2);
    element("high").value = values[values.length - 1 - cut].toFixed(2);
  }
  const low = element("low").valueAsNumber, high = element("high").valueAsNumber;
  if (Number.isNaN(low) || Number.isNaN(high)) return;
  pictures.before = paint(document.createElement("canvas"), planes.observation, width, low, high);
  pictures.after = paint(document.createElement("canvas"), planes.mean, columns, low, high);
  redraw();
}

function redraw() {
  const ratio = window.devicePixelRatio, across = canvas.clientWidth, down = canvas.clientHeight;
  const pen = Object.assign(canvas, { width: across * ratio, height: down * ratio }).getContext("2d");
  const split = (element("split").value / 100) * across;
  pen.scale(ratio, ratio);
  pen.imageSmoothingEnabled = view.zoom < 1;
  for (const [picture, from, to] of [[pictures.before, 0, split], [pictures.after, split, across]]) {
    pen.save();
    pen.clip(new Path2D(`M${from} 0H${to}V${down}H${from}Z`));
    const [origin, right, below] = [[0, 0], [1, 0], [0, 1]].map(onScreen);
    pen.transform(...[right, below].flatMap(([x, y]) => [x - origin[0], y - origin[1]]), ...origin);
    pen.drawImage(picture, 0, 0, width, height);
    pen.restore();
  }
  pen.fillStyle = "white";
  pen.fillRect(split - 0.5, 0, 1, down);
  if (!box) return;
  Object.assign(pen, { strokeStyle: "#5ae6ff", lineWidth: 2 });
  const [[left, top], [right, bottom]] = [[box.x, box.y], [box.x + box.w, box.y + box.h]].map(onScreen);
  pen.strokeRect(left, top, right - left, bottom - top);
}

// The pointer and the controls.

const shownAt = (x, y) => [(x - view.left) / view.zoom, (y - view.top) / view.zoom];
const placeAt = (x, y) => swapped(mirrored(shownAt(x, y)));
const onScreen = (place) => mirrored(swapped(place)).map((value, axis) => value * view.zoom + [view.left, view.top][axis]);

function boxBetween(first, second) {
  const [[x, right], [y, bottom]] = [width, height].map((size, axis) =>
    [first[axis], second[axis]].map((place) => Math.min(Math.max(Math.floor(place), 0), size - 1)).sort((a, b) => a - b));
  return { x, y, w: right - x + 1, h: bottom - y + 1 };
}

let settling;
function moved() {
  redraw();
  clearTimeout(settling);
  settling = setTimeout(recolour, 150);
}

function zoomBy(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const [across, down] = shownAt(x, y), zoom = Math.min(Math.max(view.zoom * factor, 0.05), 200);
  Object.assign(view, { zoom, left: x - across * zoom, top: y - down * zoom });
  moved();
}

function fit() {
  const [across, down] = shownSize, zoom = Math.min(canvas.clientWidth / across, canvas.clientHeight / down);
  Object.assign(view, { zoom, left: (canvas.clientWidth - across * zoom) / 2, top: (canvas.clientHeight - down * zoom) / 2 });
  recolour();
}

function listen() {
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    drag = { start: shownAt(event.offsetX, event.offsetY), moving: event.shiftKey || event.button !== 0 };
    canvas.onpointermove(event);
  };
  canvas.onpointermove = (event) => {
    const place = placeAt(event.offsetX, event.offsetY);
    showPixel(place);
    if (drag?.moving) {
      Object.assign(view, { left: event.offsetX - drag.start[0] * view.zoom, top: event.offsetY - drag.start[1] * view.zoom });
      moved();
    } else if (drag) {
      box = boxBetween(swapped(mirrored(drag.start)), place);
      redraw();
    }
  };
  canvas.onpointerup = canvas.onpointercancel = () => {
    if (drag && !drag.moving) measure(box);
    drag = null;
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2, event.offsetX, event.offsetY);
  }, { passive: false });
  element("zoom-in").onclick = () => zoomBy(1.5);
  element("zoom-out").onclick = () => zoomBy(1 / 1.5);
  element("fit").onclick = window.onresize = fit;
  element("split").oninput = redraw;
  element("limit").oninput = () => box && measure(box);
  element("fixed").onchange = recolour;
  element("low").oninput = element("high").oninput = () => {
    element("fixed").checked = true;
    recolour();
  };
}

async function start() {
  for (const [name, text] of Object.entries(content.planes)) planes[name] = await unpackPlane(text);
  draws = await Promise.all(content.draws.map(async (text) => new Int8Array(await unpack(text))));
  paint(element("bar"), ramp.map((_, index) => index), 256, 0, 255);
  element("status").remove();
  fit();
  listen();
}

start().catch((error) => (element("status").textContent = `This browser cannot show the page: ${error.message}`));
