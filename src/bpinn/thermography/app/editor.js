// Draws regions on the viewer, and lets the pointer and the keyboard make and change them.
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

class Editor {
  mode = "move";
  // A region that is being dragged, as {shape, numbers, name}, and the corners of an unfinished polygon.
  draft = null;
  corners = [];

  // `openShot` gives the OpenShot whose regions it edits.
  constructor(viewer, openShot) {
    Object.assign(this, { viewer, openShot });
    Object.assign(viewer, { tool: this, overlay: (pen) => this.draw(pen), surfaceAt: (place) => this.surfaceAt(place) });
    for (const button of document.querySelectorAll("[data-tool]")) {
      // All hints share one place, so that the picture stays put when the tool changes.
      const mode = button.dataset.tool, hint = element("hint").appendChild(document.createElement("span"));
      hint.dataset.mode = mode;
      hint.textContent = mode === "move" ? "Drag a region or the picture. Arrows move a selected region, and with Shift resize it." : `${SHAPES[mode].hint} Enter puts one in the middle.`;
      button.onclick = () => {
        this.setMode(mode);
        viewer.canvas.focus({ preventScroll: true });
      };
    }
    this.setMode("move");
  }

  setMode(mode) {
    Object.assign(this, { mode, corners: [], draft: null });
    for (const button of document.querySelectorAll("[data-tool]")) button.setAttribute("aria-pressed", button.dataset.tool === mode);
    for (const hint of element("hint").children) hint.style.visibility = hint.dataset.mode === mode ? "" : "hidden";
    this.viewer.redraw();
  }

  get shot() { return this.openShot(); }
  get size() { return [this.viewer.width, this.viewer.height]; }
  get shown() { return this.shot.regions().filter(shapeOf).map((region) => ({ name: region.name, shape: shapeOf(region), numbers: numbersOf(region) })); }
  centred(place) { return place.map((value, axis) => clamp(value - 0.5, 0, this.size[axis] - 1)); }

  down(place, event) {
    const point = (this.start = this.centred(place)), reach = (event.pointerType === "touch" ? 20 : 8) / this.viewer.view.zoom;
    const isNear = (other) => Math.hypot(other[0] - point[0], other[1] - point[1]) <= reach;
    this.isClosing = this.corners.length > 2 && (isNear(this.corners[0]) || isNear(this.corners.at(-1)));
    if (this.mode === "polygon") return true;
    if (this.mode !== "move") {
      this.drag = { handles: [point, point].slice(0, this.mode === "spot" ? 1 : 2), handle: this.mode === "spot" ? 0 : 1, shape: this.mode };
      this.move(place);
      return true;
    }
    const selected = this.shown.find((region) => region.name === this.shot.selected), handles = selected ? SHAPES[selected.shape].handles(selected.numbers) : [];
    // A region that is small on the screen is moved and not resized, or it could never be picked up.
    const handle = handles.filter(isNear).length === 1 ? handles.findIndex(isNear) : -1;
    if (handle >= 0 && !(selected.shape === "target" && handle === 0)) this.drag = { ...selected, handles, handle };
    else this.drag = this.regionAt(point, reach);
    this.shot.select(this.drag?.name ?? null);
    return Boolean(this.drag);
  }

  // Inside a region with an emissivity of its own, what the frame's temperatures are there.
  surfaceAt(place) {
    const name = this.regionAt(this.centred(place), 0)?.name, surface = this.shot.rows.find((row) => row.name === name)?.surface;
    if (!surface) return null;
    const [from, to] = surface.map((values) => values.map((value) => value ?? NaN));
    const own = (value) => {
      const at = (value - from[0]) / (from[1] - from[0]), knot = clamp(Math.floor(at), 0, from.length - 2);
      return Number.isFinite(value) ? to[knot] + (at - knot) * (to[knot + 1] - to[knot]) : value;
    };
    return { name, own };
  }

  regionAt(point, reach) {
    const pen = this.viewer.canvas.getContext("2d"), distance = ({ shape, numbers }) => distanceToOutline(SHAPES[shape].outline(numbers), point);
    const onScreen = this.onScreen(point).map((value) => value * window.devicePixelRatio);
    const hits = this.shown.filter((region) => distance(region) <= reach || pen.isPointInPath(this.pathOf(region), ...onScreen));
    return hits.sort((a, b) => distance(a) - distance(b))[0];
  }

  move(place) {
    if (this.mode === "polygon") return;
    const { name, shape, numbers, handles, handle } = this.drag, point = this.centred(place);
    const moved = handles ? SHAPES[shape].from(handles.with(handle, point)) : shifted(shape, numbers, point.map((value, axis) => value - this.start[axis]), this.size);
    this.draft = { name, shape, numbers: moved };
    this.viewer.redraw();
  }

  up(place, isClick) {
    const point = this.centred(place), draft = this.draft;
    this.draft = null;
    if (this.mode === "polygon" && this.isClosing) this.add(byPoints.from(this.corners));
    else if (this.mode === "polygon") this.corners.push(point);
    else if (this.mode !== "move") this.add(isClick ? this.usual(point) : draft.numbers);
    else if (draft && !isClick) this.shot.move(draft.name, draft.numbers);
    this.viewer.redraw();
  }

  cancel() { this.draft = null; }

  add(numbers) {
    this.shot.add(this.mode, numbers);
    this.setMode("move");
  }

  // One of a usual size, for a click or for Enter.
  usual([x, y]) {
    const offsets = { spot: [[0, 0]], target: [[0, 0], [1, 0]], line: [[-8, 0], [8, 0]], polygon: [[0, -6], [6, 5], [-6, 5]] }[this.mode] ?? [[-4, -4], [4, 4]];
    return SHAPES[this.mode].from(offsets.map(([across, down]) => this.centred([x + across + 0.5, y + down + 0.5])));
  }

  // Returns whether it used the key.
  key(event) {
    const selected = this.shown.find((region) => region.name === this.shot.selected), middle = this.viewer.size.map((length) => length / 2);
    if (event.key === "Escape") {
      this.setMode("move");
      this.shot.select(null);
    } else if (event.key === "Enter" && this.mode !== "move") {
      this.add(this.corners.length > 2 ? byPoints.from(this.corners) : this.usual(this.centred(this.viewer.placeAt(...middle))));
    } else if (selected && ARROWS[event.key]) {
      const { name, shape, numbers } = selected, [from, to] = [[0, 0], ARROWS[event.key]].map(([x, y]) => this.viewer.placeAt(x * this.viewer.view.zoom, y * this.viewer.view.zoom));
      const step = to.map((value, axis) => Math.round(value - from[axis])), handles = SHAPES[shape].handles(numbers);
      const stretched = handles.with(-1, this.centred(handles.at(-1).map((value, axis) => value + step[axis] + 0.5)));
      this.shot.move(name, event.shiftKey ? SHAPES[shape].from(stretched) : shifted(shape, numbers, step, this.size));
    } else return false;
    return true;
  }

  onScreen(point) { return this.viewer.onScreen(point.map((value) => value + 0.5)); }

  pathOf({ shape, numbers }) {
    const path = new Path2D(`M${SHAPES[shape].outline(numbers).map((point) => this.onScreen(point)).join("L")}Z`);
    if (shape === "spot" || shape === "target") path.addPath(new Path2D(`M${this.onScreen(numbers.slice(0, 2))}m-9 0h6m6 0h6m-9 -9v6m0 6v6`));
    return path;
  }

  draw(pen) {
    const found = this.shot.foundBoxes().map(({ name, box }) => ({ name, shape: "box", numbers: box, isFound: true }));
    const own = this.shown.filter((region) => region.name !== this.draft?.name);
    for (const region of [...found, ...own, ...(this.draft ? [this.draft] : [])]) {
      const isSelected = region.name === this.shot.selected, colour = isSelected ? "#5ae6ff" : "white";
      const outline = SHAPES[region.shape].outline(region.numbers).map((point) => this.onScreen(point)), xs = outline.map(([x]) => x);
      pen.setLineDash(region.isFound ? [5, 3] : []);
      this.viewer.outline(pen, this.pathOf(region), colour);
      pen.setLineDash([]);
      const top = Math.min(...outline.map(([, y]) => y)) - (region.shape === "spot" || region.shape === "target" ? 12 : 5);
      this.viewer.label(pen, region.name ?? "", (Math.min(...xs) + Math.max(...xs)) / 2, top > -15 ? Math.max(top, 12) : top, "center", colour);
      if (isSelected && !region.isFound && region.shape !== "spot") SHAPES[region.shape].handles(region.numbers).forEach((handle) => this.drawHandle(pen, handle));
    }
    if (this.corners.length) this.viewer.outline(pen, new Path2D(`M${this.corners.map((point) => this.onScreen(point)).join("L")}`), "#5ae6ff");
    this.corners.forEach((corner) => this.drawHandle(pen, corner));
  }

  drawHandle(pen, point) {
    this.viewer.outline(pen, new Path2D(`M${this.onScreen(point)}m-3 -3h6v6h-6Z`), "#5ae6ff");
  }
}
