// The single page. With no Python behind it, it reads a box from the stored images as `bpinn measure` does:
// a mean from the draws, and the extremes from the pixels' own bounds.
const content = JSON.parse(element("content").textContent), { columns, scale } = content;
const viewer = new Viewer(), suspects = new Set(content.suspects);
let planes, draws, box = null, measured = null;

// The indices of a box's pixels in an image with `zoom` pixels for each of the input's.
function indices({ x, y, w, h }, zoom) {
  const found = new Uint32Array(w * h * zoom * zoom);
  for (let i = 0; i < found.length; i++) {
    found[i] = (y * zoom + Math.floor(i / (w * zoom))) * viewer.width * zoom + x * zoom + (i % (w * zoom));
  }
  return found;
}

function quantile(values, share) {
  const sorted = Float64Array.from(values).sort(), last = sorted.length - 1;
  const place = clamp(share * (last + 2) - 1, 0, last), before = Math.floor(place);
  return sorted[before] + (place - before) * (sorted[Math.min(before + 1, last)] - sorted[before]);
}

const bounds = (values) => [-1, 1].map((side) => quantile(values, (1 + side * content.meanLevel) / 2));

// One pixel has one interval: that of the images.
const pixelBounds = (index) => [planes.mean[index] - planes.below[index], planes.mean[index] + planes.above[index]];

// A pixel's quantile at a share of the way to its bound. An open end goes nowhere.
function reached(index, reach) {
  const width = (reach < 0 ? planes.below : planes.above)[index];
  return planes.mean[index] + (Number.isFinite(width) ? reach * width : 0);
}

// With `extremes`, the rule of `Marginals.extremes`.
function widening(where, sign) {
  const bound = (index) => sign * reached(index, sign * content.matchedReach);
  const outermost = where.reduce((most, index) => Math.max(most, bound(index)), -Infinity);
  const distance = (index) => (outermost - sign * planes.mean[index]) / Math.abs(bound(index) - sign * planes.mean[index]);
  const rivals = where.reduce((sum, index) => sum + (Math.exp(content.tailDecay * (1 - distance(index) ** 2)) || 0), 0);
  return Math.sqrt(1 + Math.log1p(Math.max(rivals - 1, 0) / content.erringTogether) / content.tailDecay);
}

function extremes(where, reach, [downwards, upwards]) {
  const [forPeak, forLowest] = reach > 0 ? [upwards * reach, reach] : [reach, downwards * reach];
  let peak = -Infinity, lowest = Infinity;
  for (const index of where) {
    peak = Math.max(peak, reached(index, forPeak));
    lowest = Math.min(lowest, reached(index, forLowest));
  }
  return { peak, lowest };
}

function chanceAbove({ values, openBelow, openAbove }, limit) {
  const share = Array.from({ length: 1000 }, (_, i) => quantile(values, (i + 0.5) / 1000)).filter((value) => value > limit).length / 1000;
  const least = Math.ceil(100 / (values.length + 1));
  if ((openAbove && share < 0.99) || (openBelow && share > 0.01)) return "unknown";
  if (100 * share < least) return `< ${least}%`;
  return 100 * share > 100 - least ? `> ${100 - least}%` : `${Math.round(100 * share)}%`;
}

// Of a plane's pixels, with a draw's errors added if there is one.
function statistics(plane, where, draw = null, limit = Infinity) {
  const step = planes.step;
  let sum = 0, peak = -Infinity, lowest = Infinity, area = 0;
  for (let i = 0; i < where.length; i++) {
    const value = draw ? plane[where[i]] + draw[where[i]] * step[where[i]] : plane[where[i]];
    sum += value;
    if (value > peak) peak = value;
    if (value < lowest) lowest = value;
    if (value > limit) area++;
  }
  return where.length ? { mean: sum / where.length, peak, lowest, area } : { mean: NaN, peak: NaN, lowest: NaN, area: 0 };
}

function measure() {
  const whole = indices(box, scale), where = whole.filter((index) => !Number.isNaN(planes.mean[index]));
  const pixels = indices(box, 1), read = pixels.filter((index) => !Number.isNaN(planes.observation[index]));
  const drawn = draws.map((draw) => statistics(planes.mean, where, draw));
  const [own, camera] = [statistics(planes.mean, where), statistics(planes.observation, read)];
  const [cold, hot] = [planes.below, planes.above].map((plane) => where.filter((index) => plane[index] === Infinity));
  const [anyCold, anyHot, allCold, allHot] = [cold.length > 0, hot.length > 0, cold.length === where.length, hot.length === where.length];
  measured = { where, read, cold, hot, rows: {} };
  const widenings = [-1, 1].map((sign) => widening(where, sign));
  const [ends, ranked] = [[-1, 1], content.reaches].map((reaches) => reaches.map((reach) => extremes(where, reach, widenings)));
  for (const [name, [openBelow, openAbove]] of Object.entries({ mean: [anyCold, anyHot], peak: [allCold, anyHot], lowest: [anyCold, allHot] })) {
    const isDrawn = name === "mean" && where.length !== 1, of = (found) => found[name] ?? found.peak;
    const values = (isDrawn ? drawn : ranked).map(of), [lower, upper] = isDrawn ? bounds(values) : ends.map(of);
    figures(camera[name], own[name], openBelow ? -Infinity : lower, openAbove ? Infinity : upper).forEach((cell, i) => (element(name).cells[i + 1].textContent = cell));
    measured.rows[name] = { values, openBelow, openAbove };
  }
  const outside = (whole.length - where.length) / scale ** 2, filled = pixels.length - read.length - outside;
  element("box-note").textContent = [
    anyHot || anyCold ? "Some pixels are saturated, so this is only a bound." : "",
    pixels.some((index) => suspects.has(index)) ? "A spike may be a bad pixel or a tiny spot, so the interval holds both." : "",
    filled ? `${filled} pixel(s) are missing, and were filled in.` : "",
    outside ? `${outside} pixel(s) lie in the no-data area, and were left out.` : "",
  ].join(" ");
  history.replaceState(null, "", `#${box.x},${box.y},${box.w},${box.h}`);
  drawProfile(box);
  showChances();
  showArea();
}

const limitForBox = () => (measured?.where.length ? element("limit").valueAsNumber : NaN);

function showChances() {
  if (!measured) return;
  const limit = limitForBox(), hasLimit = !Number.isNaN(limit), place = [box.x, box.y, box.w, box.h];
  for (const [name, row] of Object.entries(measured.rows)) element(`${name}-chance`).textContent = hasLimit ? chanceAbove(row, limit) : "–";
  element("command").textContent = content.command
    ? `${content.command} --box=${place}${hasLimit ? ` --limit=${limit} --above=${limit}` : ""}`
    : `bpinn.measure(result, boxes={"box": (${place.join(", ")})}${hasLimit ? `, limit=${limit}, above=${limit}` : ""})`;
}

// Draws stop at the sensor's limit, so beyond it a saturated pixel may lie on either side.
function showArea() {
  const limit = limitForBox();
  element("area").textContent = "";
  if (Number.isNaN(limit)) return;
  const { where, read, cold, hot } = measured, above = (pixels, draw) => statistics(planes.mean, pixels, draw, limit).area / scale ** 2;
  const areas = draws.map((draw) => above(where, draw)), [fewest, most] = bounds(areas);
  const [area, least, greatest] = [quantile(areas, 0.5), fewest - above(cold, draws[0]), most + hot.length / scale ** 2 - above(hot, draws[0])].map(Math.round);
  element("area").textContent = `${area} pixel(s) are above it (${least} to ${greatest}); the camera read ${statistics(planes.observation, read, null, limit).area}.`;
}

// Along the middle of the box's longer side.
function drawProfile({ x, y, w, h }) {
  const isAcross = w >= h, points = Array.from({ length: Math.max(w, h) * scale }, (_, i) => {
    const along = (isAcross ? x : y) + (i + 0.5) / scale, place = isAcross ? [along, y + (h >> 1) + 0.5] : [x + (w >> 1) + 0.5, along];
    const index = Math.floor(place[1] * scale) * columns + Math.floor(place[0] * scale), [lower, upper] = pixelBounds(index);
    const camera = planes.observation[Math.floor(place[1]) * viewer.width + Math.floor(place[0])];
    return { at: along - 0.5, camera, restored: planes.mean[index], lower, upper };
  });
  drawChart(element("profile"), points, isAcross ? `X, along Y ${y + (h >> 1)}` : `Y, along X ${x + (w >> 1)}`, content.unit);
}

viewer.tool = {
  down(place) {
    Object.assign(this, { start: place, earlier: box });
    this.move(place);
    return true;
  },
  move(place) {
    box = viewer.boxBetween(this.start, place);
    viewer.redraw();
  },
  up: measure,
  cancel() { box = this.earlier; },
};

viewer.overlay = (pen) => {
  if (!box) return;
  const [[left, top], [right, bottom]] = [[box.x, box.y], [box.x + box.w, box.y + box.h]].map((place) => viewer.onScreen(place));
  viewer.outline(pen, new Path2D(`M${left} ${top}H${right}V${bottom}H${left}Z`), "#5ae6ff");
};

// Only the area needs the pixels again, so it waits for a pause in the typing.
let typing;
element("limit").oninput = () => {
  viewer.setLimit(element("limit").valueAsNumber);
  showChances();
  clearTimeout(typing);
  typing = setTimeout(showArea, 250);
};

async function start() {
  planes = await unpackPlanes(content.planes);
  draws = await Promise.all(content.draws.map(async (text) => new Int8Array(await unpack(text))));
  viewer.show(content, planes);
  element("status").remove();
  const [x, y, w, h] = location.hash.slice(1).split(",").map(Number);
  if (!(w > 0 && h > 0 && x >= 0 && y >= 0)) return;
  box = viewer.boxBetween([x, y], [x + w - 1, y + h - 1]);
  measure();
  viewer.redraw();
}

start().catch((error) => (element("status").textContent = `This browser cannot show the page: ${error.message}`));
