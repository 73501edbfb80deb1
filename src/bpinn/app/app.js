// The open shot: its entry in the regions file, with undo, and the requests that save and measure it.
// Every figure is made by the server. panels.js shows them.
const token = new URLSearchParams(location.search).get("token"), viewer = new Viewer();
const address = (path) => `${path}?token=${encodeURIComponent(token)}`;
// These keys of an entry change the frame's temperatures, and those change no reading.
const REREADING = ["emissivity", "reflected", "distance", "humidity", "focus"], COSMETIC = ["remark", "palette", "colour_range"];

async function call(path, body) {
  const options = body === undefined ? {} : { method: "PUT", body: body instanceof Blob ? body : JSON.stringify(body) };
  const response = await fetch(address(path), options).catch(() => {
    throw new Error("bpinn has stopped, so nothing more is saved. Run `bpinn open` again, and use its new address.");
  });
  if (response.ok) return response;
  throw new Error(response.status === 400 ? (await response.json()).error : await response.text());
}

const get = async (path) => (await call(path)).json();

// Runs `work` for one request at a time. Requests that come meanwhile are served by one more run.
function coalesced(work) {
  let running = null, isWanted = false;
  const loop = async () => {
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  };
  return () => ((isWanted = true), (running ??= loop()));
}

class OpenShot {
  frame = 0;
  selected = null;
  rows = [];
  past = [];
  future = [];
  // What the picture and the rows were last made from.
  made = { picture: null, rows: null };
  save = coalesced(() => this.saveNow());
  refresh = coalesced(() => this.refreshNow());

  constructor(id, name, entry) {
    Object.assign(this, { id, name, entry, saved: entry });
  }

  get isOpen() { return shot === this; }
  regions() { return this.entry.regions ?? []; }
  foundBoxes() { return this.rows.filter((row) => row.box); }
  region(name = this.selected) { return this.regions().find((region) => region.name === name); }

  // Edits with one `label` in a row, such as the keystrokes of a remark, are undone together.
  edit(change, label = null) {
    const entry = structuredClone(this.entry);
    change(entry);
    if (JSON.stringify(entry) === JSON.stringify(this.entry)) return;
    if (!label || label !== this.label) this.past.push(this.entry);
    Object.assign(this, { label, future: [] });
    this.adopt(entry);
  }

  travel(from, to) {
    if (!from.length) return;
    to.push(this.entry);
    this.label = null;
    this.adopt(from.pop());
    showEntry(true);
  }

  adopt(entry) {
    this.entry = entry;
    showEntry();
    this.save();
  }

  async saveNow() {
    const entry = this.entry;
    showStatus("Saving…");
    try {
      await call(`/shots/${this.id}`, entry);
      this.saved = entry;
      showError("");
      showStatus("Saved");
      this.refresh();
    } catch (error) {
      // What was refused is taken back, so that the screen never shows more than the file holds.
      if (this.past.at(-1) === this.saved) this.past.pop();
      Object.assign(this, { entry: this.saved, label: null });
      showEntry(true);
      showStatus("Not saved");
      showError(error.message);
    }
  }

  async refreshNow() {
    const { frame, saved } = this, path = `/shots/${this.id}/${frame}`;
    const wanted = {
      picture: JSON.stringify([frame, REREADING.map((key) => saved[key])]),
      rows: JSON.stringify([frame, saved], (key, value) => (COSMETIC.includes(key) ? undefined : value)),
    };
    try {
      if (!this.isOpen || wanted.rows === this.made.rows) return;
      showStale(true);
      if (wanted.picture !== this.made.picture) {
        showStatus("Restoring…");
        const content = await get(`${path}/picture`), planes = await unpackPlanes(content.planes);
        if (!this.isOpen) return;
        viewer.show(content, planes, this.made.picture !== null);
        showAbout(content);
        this.made.picture = wanted.picture;
      }
      const { rows, limit } = await get(`${path}/readings`);
      if (!this.isOpen) return;
      Object.assign(this, { rows, limit }).made.rows = wanted.rows;
      showReadings();
      showStale(false);
      showStatus(this.past.length ? "Saved" : "");
      listShots();
    } catch (error) {
      if (!this.isOpen) return;
      Object.assign(this, { rows: [] }).made.rows = null;
      showReadings();
      showStatus("");
      showError(error.message);
    }
  }

  select(name) {
    this.selected = name;
    showEntry(true);
    showReadings();
  }

  add(shape, numbers) {
    let count = 1;
    while (this.region(`${shape}${count}`)) count++;
    this.edit((entry) => {
      // The hot spots would otherwise go with the first region, as they do in `bpinn measure`.
      if (!entry.regions?.length) entry.hottest ??= 3;
      (entry.regions ??= []).push({ name: `${shape}${count}`, [shape]: numbers });
    });
    this.select(`${shape}${count}`);
  }

  editRegion(name, change, label) {
    this.edit((entry) => change(entry.regions.find((region) => region.name === name), entry), label);
  }

  move(name, numbers) {
    this.editRegion(name, (region) => (region[shapeOf(region)] = numbers));
    showEntry(true);
  }

  rename(name) {
    const earlier = this.selected;
    this.selected = name;
    this.editRegion(earlier, (region, entry) => {
      region.name = name;
      entry.differences &&= entry.differences.map((pair) => pair.map((part) => (part === earlier ? name : part)));
    });
  }

  remove() {
    this.edit((entry) => {
      entry.regions = entry.regions.filter((region) => region.name !== this.selected);
      entry.differences &&= entry.differences.filter((pair) => !pair.includes(this.selected));
    });
    this.select(null);
  }
}

let shot = new OpenShot(null, "", {}), opening = null;
const visited = new Map();
const editor = new Editor(viewer, () => shot);

// A shot keeps its undo while others are open, unless its entry was edited in the file meanwhile.
async function openShot({ id, name }) {
  opening = id;
  try {
    const entry = await get(`/shots/${id}`), known = visited.get(id);
    if (opening !== id) return;
    shot = JSON.stringify(known?.saved) === JSON.stringify(entry) ? known : new OpenShot(id, name, entry);
    visited.set(id, Object.assign(shot, { made: { picture: null, rows: null }, rows: [] }));
    history.replaceState(null, "", `#${id}`);
    viewer.clear();
    editor.setMode("move");
    showShot();
    await shot.refresh();
    showPhoto(id, await (await call(`/shots/${id}/photo`)).blob());
  } catch (error) {
    showError(error.message);
  }
}
