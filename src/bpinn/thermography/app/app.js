// The open shot: its entry in the regions file, with undo, and the requests that save and measure it.
// It sends changes and never a copy, since other tabs and the user's editor share the file.
// Every figure is made by the server. panels.js shows them.
const token = new URLSearchParams(location.search).get("token"), viewer = new Viewer();
const address = (path) => `${path}?token=${encodeURIComponent(token)}`;
const sorted = (_, value) => (value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value);
const same = (first, second) => JSON.stringify(first, sorted) === JSON.stringify(second, sorted);

// A small change outlives its page, so that closing the tab loses nothing.
async function call(path, content) {
  const body = content instanceof Blob ? content : JSON.stringify(content);
  const response = await fetch(address(path), body === undefined ? {} : { method: "PUT", body, keepalive: body.length < 10000 }).catch(() => {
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

function renameIn(entry, earlier, name) {
  const renamed = (parts) => parts.map((part) => (part === earlier ? name : part));
  const rows = new Map([[earlier, name], ...(entry.differences ?? []).map((pair) => [pair.join(" - "), renamed(pair).join(" - ")])]);
  entry.differences &&= entry.differences.map(renamed);
  entry.findings &&= Object.fromEntries(Object.entries(entry.findings).map(([row, verdict]) => [rows.get(row) ?? row, verdict]));
}

class OpenShot {
  frame = 0;
  selected = null;
  rows = [];
  // What the server says of the survey: its limit, its classes and so on.
  survey = {};
  // Each of these holds changes, as {before, after}.
  past = [];
  future = [];
  unsent = [];
  // It grows with each change, so that an answer which was asked for earlier is known to be stale.
  changes = 0;
  // What the picture and the rows were last made from.
  made = { picture: null, rows: null };
  save = coalesced(() => this.saveNow());
  refresh = coalesced(() => this.refreshNow());

  constructor(id, name) {
    Object.assign(this, { id, name, entry: {}, state: { entry: {}, orphans: [] } });
  }

  get isOpen() { return shot === this; }
  regions() { return this.entry.regions ?? []; }
  foundBoxes() { return this.rows.filter((row) => row.box); }
  region(name = this.selected) { return this.regions().find((region) => region.name === name); }

  // Edits with one `label` in a row, such as the keystrokes of a remark, are undone together.
  edit(change, label = null) {
    const [before, after] = [this.entry, structuredClone(this.entry)];
    change(after);
    if (same(before, after)) return;
    if (label && label === this.label) this.past.at(-1).after = after;
    else this.past.push({ before, after });
    Object.assign(this, { label, future: [], entry: after });
    this.send(before, after);
    showEntry();
  }

  travel(from, to) {
    if (!from.length) return;
    const { before, after } = from.pop();
    to.push({ before: after, after: before });
    Object.assign(this, { label: null, entry: same(this.entry, after) ? before : this.entry });
    this.send(after, before);
    showEntry(true);
  }

  send(before, after) {
    const last = this.unsent.at(-1);
    if (last?.after === before && same(last.before.regions, before.regions) && same(before.regions, after.regions)) last.after = after;
    else this.unsent.push({ before, after, selected: this.selected });
    this.changes++;
    this.save();
  }

  async put({ before, after }) {
    const keys = Object.keys({ ...before, ...after }).filter((key) => !same(before[key], after[key]));
    const part = (entry) => Object.fromEntries(keys.map((key) => [key, entry[key]]));
    return (await call(`/shots/${this.id}`, { before: part(before), after: part(after) })).json();
  }

  async saveNow() {
    let change;
    if (!this.unsent.length) return;
    this.isSaving = true;
    showStatus("Saving…");
    try {
      while ((change = this.unsent.shift())) {
        this.state = await this.put(change);
        this.selected = this.state.renamed[this.selected] ?? this.selected;
        if (Object.keys(this.state.renamed).length) this.past = [];
      }
      this.isRefused = false;
      showError("");
      showStatus("Saved");
      this.adopt(this.state);
    } catch (error) {
      // What was refused is taken back, so that the screen never shows more than the file holds.
      const refused = this.past.findIndex(({ before }) => before === change.before);
      if (refused >= 0) this.past.length = refused;
      Object.assign(this, { entry: this.state.entry, selected: change.selected, label: null, unsent: [], isRefused: true });
      showEntry(true);
      showReadings();
      showStatus("Not saved");
      showError(`Not saved: ${error.message}`);
    } finally {
      this.isSaving = false;
      this.changes++;
    }
  }

  // Takes on what was changed elsewhere: the entry, the shot's file, a mask or the classes.
  async sync() {
    const changes = this.changes, state = await get(`/shots/${this.id}`);
    if (changes === this.changes && !this.isSaving) this.adopt(state);
  }

  adopt(state) {
    const isNew = !same(this.entry, state.entry);
    Object.assign(this, { state }, isNew && { entry: state.entry, label: null });
    if (!this.isOpen) return;
    if (isNew) showEntry(false, true);
    showOrphans(state.orphans);
    this.refresh();
  }

  async refreshNow() {
    const { frame, state, made } = this, path = `/shots/${this.id}/${frame}`;
    const wanted = { picture: `${frame} ${state.picture}`, rows: `${frame} ${state.rows}` };
    const isCurrent = () => this.isOpen && this.made === made;
    try {
      if (!isCurrent() || wanted.rows === made.rows) return;
      showStale(true);
      if (wanted.picture !== made.picture) {
        showStatus("Restoring…");
        const content = await get(`${path}/picture`), planes = await unpackPlanes(content.planes);
        if (!isCurrent()) return;
        viewer.show(content, planes, made.picture !== null);
        showAbout(content);
        made.picture = wanted.picture;
      }
      const { rows, ...survey } = await get(`${path}/readings`);
      if (!isCurrent()) return;
      Object.assign(this, { rows, survey });
      if (!this.isRefused) showError("");
      if (element("status").textContent === "Restoring…") showStatus(this.past.length ? "Saved" : "");
      showStale(false);
      listShots();
    } catch (error) {
      if (!isCurrent()) return;
      // A picture of another file or frame must not stand beside the error.
      if (wanted.picture !== made.picture) viewer.clear();
      Object.assign(this, { rows: [] }).made.picture = viewer.content ? made.picture : null;
      showStatus("");
      showError(error.message);
    }
    made.rows = wanted.rows;
    showReadings();
  }

  select(name) {
    Object.assign(this, { selected: name, label: null });
    showEntry(true);
    showReadings();
  }

  freeName(stem) {
    let count = 1;
    while (this.region(`${stem}${count}`)) count++;
    return `${stem}${count}`;
  }

  // A spot that was `found` becomes a region of the user's, with its verdict and its differences.
  add(shape, numbers, found = null) {
    const name = this.freeName(found ? "part" : shape);
    this.edit((entry) => {
      // The spots would otherwise go with the first region, as they do in `bpinn measure`.
      if (!entry.regions?.length) entry[this.survey.isBuilding ? "coldest" : "hottest"] ??= this.foundBoxes().length || 3;
      (entry.regions ??= []).push({ name, [shape]: numbers });
      if (found) renameIn(entry, found, name);
    });
    this.select(name);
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
    this.editRegion(earlier, (region, entry) => {
      region.name = name;
      renameIn(entry, earlier, name);
    }, "name");
    this.selected = name;
    showEntry();
  }

  // The selected region or difference.
  remove() {
    const goes = (pair) => pair.includes(this.selected) || pair.join(" - ") === this.selected;
    if (!this.region() && !this.rows.some((row) => row.isDifference && row.name === this.selected)) return;
    this.edit((entry) => {
      for (const name of [this.selected, ...(entry.differences ?? []).filter(goes).map((pair) => pair.join(" - "))]) delete entry.findings?.[name];
      entry.regions &&= entry.regions.filter((region) => region.name !== this.selected);
      entry.differences &&= entry.differences.filter((pair) => !goes(pair));
    });
    this.select(null);
  }
}

let shot = new OpenShot(null, ""), opening = null;
const visited = new Map();
const editor = new Editor(viewer, () => shot);

// A shot keeps its undo while others are open.
async function openShot({ id, name }) {
  if (opening === id) return;
  opening = id;
  if (!visited.has(id)) visited.set(id, new OpenShot(id, name));
  try {
    await visited.get(id).sync();
    if (opening !== id) return;
    shot = Object.assign(visited.get(id), { made: { picture: null, rows: null }, rows: [], isPlotted: false });
    history.replaceState(null, "", `#${id}`);
    viewer.clear();
    editor.setMode("move");
    showShot();
    await shot.refresh();
  } catch (error) {
    opening = shot.id ?? -1;
    showError(error.message);
  }
}

// What is typed but not yet left is saved as the page goes, and so is all that still waits its turn.
addEventListener("pagehide", () => {
  document.activeElement.onchange?.();
  for (const one of visited.values()) one.unsent.splice(0).forEach((change) => one.put(change));
});
