// The geometry of regions. Their numbers are those of `bpinn measure`, and so count pixels' centres from 0.
// Each shape has its `handles` as [X, Y], and is made again `from` them once one has moved.
const tenths = (value) => Math.round(10 * value) / 10;
const pairs = (numbers) => Array.from({ length: numbers.length / 2 }, (_, i) => numbers.slice(2 * i, 2 * i + 2));
const ring = (x, y, across, down) => Array.from({ length: 48 }, (_, i) => [x + across * Math.cos(i * Math.PI / 24), y + down * Math.sin(i * Math.PI / 24)]);
const corners = ([[x1, y1], [x2, y2]]) => [Math.min(x1, x2), Math.min(y1, y2), Math.max(x1, x2), Math.max(y1, y2)].map(Math.round);
const byPoints = { handles: pairs, from: (handles) => handles.flat().map(Math.round), outline: pairs };
// A diameter in millimetres is text, and only Python knows its size.
const radius = (diameter) => (typeof diameter === "number" ? diameter / 2 : 1);

const SHAPES = {
  spot: { ...byPoints, title: "X, Y", hint: "Click a pixel." },
  box: {
    title: "X, Y, width, height",
    hint: "Drag from corner to corner.",
    handles: ([x, y, w, h]) => [[x, y], [x + w - 1, y + h - 1]],
    from: (handles, [left, top, right, bottom] = corners(handles)) => [left, top, right - left + 1, bottom - top + 1],
    outline: ([x, y, w, h]) => [[x, y], [x + w, y], [x + w, y + h], [x, y + h]].map((corner) => corner.map((value) => value - 0.5)),
  },
  ellipse: {
    title: "X, Y, two radii",
    hint: "Drag from corner to corner.",
    handles: ([x, y, across, down]) => [[x - across + 0.5, y - down + 0.5], [x + across - 0.5, y + down - 0.5]],
    from: (handles, [left, top, right, bottom] = corners(handles)) => [left + right, top + bottom, right - left + 1, bottom - top + 1].map((value) => value / 2),
    outline: (numbers) => ring(...numbers),
  },
  polygon: { ...byPoints, title: "X, Y of each corner", hint: "Click each corner, and then the first again." },
  line: { ...byPoints, title: "X1, Y1, X2, Y2", hint: "Drag from end to end." },
  target: {
    title: "X, Y, diameter, as 2 or 3mm",
    hint: "Click the middle of a round part, and then type its true diameter.",
    handles: ([x, y, diameter]) => [[x, y], [x + radius(diameter), y]],
    from: ([[x, y], rim]) => [x, y, Math.max(2 * Math.hypot(rim[0] - x, rim[1] - y), 0.5)].map(tenths),
    outline: ([x, y, diameter]) => ring(x, y, radius(diameter), radius(diameter)),
  },
};

const shapeOf = (region) => Object.keys(SHAPES).find((shape) => shape in region);
// The regions file may also give them as text, or as pairs.
const parsePlace = (place) => String(place).split(",").map((part) => (part.trim() && !Number.isNaN(Number(part)) ? Number(part) : part.trim()));
const numbersOf = (region) => parsePlace(region[shapeOf(region)]);

// Moved by whole pixels, as far as the frame allows.
function shifted(shape, numbers, shift, size) {
  const handles = SHAPES[shape].handles(numbers).slice(0, shape === "target" ? 1 : undefined);
  const allowed = shift.map((step, axis) => {
    const along = handles.map((handle) => handle[axis]);
    return clamp(Math.round(step), Math.ceil(-Math.min(...along)), Math.floor(size[axis] - 1 - Math.max(...along)));
  });
  return numbers.map((value, i) => (i < 2 || shape === "line" || shape === "polygon" ? tenths(value + allowed[i % 2]) : value));
}

function distanceToOutline(points, [x, y]) {
  return Math.min(...points.map(([x1, y1], i) => {
    const [x2, y2] = points[(i + 1) % points.length], [across, down] = [x2 - x1, y2 - y1];
    const share = clamp(((x - x1) * across + (y - y1) * down) / (across ** 2 + down ** 2 || 1), 0, 1);
    return Math.hypot(x1 + share * across - x, y1 + share * down - y);
  }));
}
