// The list of shots, the side panel and the report's dialog. Names and remarks only ever become text nodes.
const FIRST_PLOTTED = 3;
const UNRATED = {
  electrical: "To rate a part, give the ambient below, or add its difference from a like part.",
  building: "To rate a surface, give the indoor air below, with the outdoor air and the humidity.",
};
const fields = (form) => [...element(form).elements].filter((field) => field.name);

function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === ""));
  return node;
}

const badge = (severity, tint) => make("span", { className: "badge", style: `background: ${tint}` }, severity);
const showStatus = (text) => (element("status").textContent = text);
const showError = (text) => (element("error").textContent = text);
const showOrphans = (names) => (element("orphans").textContent = names.length ? `There are regions for ${names.join(", ")}, but no such shot. If you renamed it, rename it in the regions file too, and start the app again.` : "");
const showStale = (isStale) => element("readings").classList.toggle("stale", isStale);

// The list.

const buttons = new Map();
const listShots = coalesced(async () => {
  const shots = await get("/shots").catch(() => null), list = element("shots"), focused = document.activeElement;
  if (!shots) return;
  const waiting = shots.filter((one) => !one.severity && !one.error).length;
  element("progress").textContent = waiting ? `${waiting} of ${shots.length} still to restore` : "Worst first";
  for (const [place, one] of shots.entries()) {
    if (!buttons.has(one.id)) {
      buttons.set(one.id, make("button", { onclick: () => openShot(one) }, make("img", { loading: "lazy", alt: "" }), make("span")));
    }
    const button = buttons.get(one.id), state = one.error ? "Cannot be measured" : one.severity ? `${one.peak}${one.warned ? " ⚠" : ""}` : "Waiting…";
    if (button.dataset.shown !== JSON.stringify(one)) {
      button.lastChild.replaceChildren(make("span", {}, one.name), make("span", { className: "quiet" }, state), one.severity ? badge(one.severity, one.tint) : "");
      if (button.dataset.stamp !== one.stamp) button.firstChild.src = `${address(`/shots/${one.id}/thumbnail`)}&stamp=${(button.dataset.stamp = one.stamp)}`;
      Object.assign(button, { title: one.error ?? "" }).dataset.shown = JSON.stringify(one);
    }
    if (list.children[place] !== button) list.insertBefore(button, list.children[place] ?? null);
  }
  if (list.contains(focused)) focused.focus({ preventScroll: true });
  if (opening === null && shots.length) openShot(shots.find((one) => `#${one.id}` === location.hash) ?? shots[0]);
});

// The open shot.

function showShot() {
  for (const [id, button] of buttons) button.setAttribute("aria-current", id === shot.id);
  element("name").textContent = shot.name;
  element("frame").value = shot.frame;
  showOrphans(shot.state.orphans);
  for (const id of ["photo", "stepper", "course"]) element(id).hidden = true;
  for (const id of ["warnings", "about", "used", "error", "first", "second"]) element(id).replaceChildren();
  showEntry(true);
  showReadings();
}

async function showPhoto({ id }) {
  const photo = await (await call(`/shots/${id}/photo`)).blob();
  if (id !== shot.id) return;
  URL.revokeObjectURL(element("photo").src);
  Object.assign(element("photo"), { src: URL.createObjectURL(photo), hidden: !photo.size });
}

function showAbout({ warnings, notes, frames, when, unit }) {
  showPhoto(shot).catch((error) => showError(error.message));
  for (const node of document.querySelectorAll(".unit")) node.textContent = unit;
  element("warnings").replaceChildren(...warnings.map((warning) => make("p", {}, `Warning: ${warning}`)));
  element("about").replaceChildren(...notes.map((text) => make("li", {}, text)));
  element("stepper").hidden = frames < 2;
  Object.assign(element("frame"), { max: frames - 1, value: shot.frame });
  element("when").textContent = when;
}

// A field is left alone while the user types in it, unless its value has changed from elsewhere.
function showEntry(fillsAll = false, fillsChanged = false) {
  const { entry } = shot, region = shot.region(), shape = region && shapeOf(region);
  element("undo").disabled = !shot.past.length;
  element("redo").disabled = !shot.future.length;
  if (shape || fillsAll || fillsChanged) element("selected").hidden = !shape;
  element("remove-photo").hidden = !entry.photo;
  const show = (field, value = "") => {
    if (fillsAll || (fillsChanged && field.dataset.saved !== String(value))) field.value = value;
    field.dataset.saved = value;
  };
  for (const field of fields("settings")) show(field, entry[field.name] ?? "");
  for (const field of shape ? fields("selected") : []) show(field, field.name === "place" ? numbersOf(region).join(", ") : region[field.name] ?? "");
  const verdict = entry.findings?.[shot.selected] ?? {}, { severity, dismissed } = element("verdict").elements, classes = shot.survey.classes ?? [];
  if (!same([...severity.options].slice(1).map((option) => option.value), classes)) severity.replaceChildren(new Option("As measured", ""), ...classes.map((name) => new Option(name, name)));
  for (const field of fields("verdict").filter((one) => one.type === "text")) show(field, verdict[field.name] ?? "");
  severity.value = classes.find((name) => name.toLowerCase() === verdict.severity?.toLowerCase()) ?? "";
  dismissed.checked = Boolean(verdict.dismissed);
  element("verdict").hidden = shot.selected === null;
  element("judged").textContent = shot.selected;
  if (fillsAll || fillsChanged) {
    element("place-title").textContent = SHAPES[shape]?.title ?? "";
    element("palette").value = entry.palette ?? element("palette").options[0].value;
    element("fixed").checked = Boolean(entry.colour_range);
    if (entry.colour_range) [element("low").value, element("high").value] = entry.colour_range;
    viewer.recolour();
  }
  viewer.redraw();
}

function showReadings() {
  const { rows, survey: { limit = null, isotherm = null, settings = [], lacksAir, isBuilding } } = shot, kind = isBuilding ? "building" : "electrical";
  const names = rows.filter((row) => !row.isDifference).map((row) => row.name);
  const focused = document.activeElement.closest(".card")?.dataset.name;
  // A region that could not be measured must still be there to pick, and so to mend.
  const unmeasured = shot.regions().filter((region) => shapeOf(region) && !names.includes(region.name)).map(({ name }) => ({ name, lines: [], profile: [] }));
  element("readings").replaceChildren(...[...rows, ...unmeasured].map((row) => card(row, limit)));
  [...element("readings").children].find((one) => one.dataset.name === focused)?.querySelector("button").focus({ preventScroll: true });
  // The last two regions that were drawn are proposed, until the user picks others.
  const drawn = shot.regions().map(({ name }) => name).filter((name) => names.includes(name)).slice(-2), proposed = [...new Set([...drawn, ...names])];
  const isNew = element("differences").dataset.drawn !== String(drawn);
  element("differences").dataset.drawn = drawn;
  for (const [place, id] of ["first", "second"].entries()) {
    const chosen = !isNew && names.includes(element(id).value) ? element(id).value : proposed[place];
    element(id).replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  }
  Object.assign(element("unrated"), { hidden: !lacksAir, textContent: UNRATED[kind] });
  for (const label of document.querySelectorAll("[data-survey]")) label.hidden = ![kind, ""].includes(label.dataset.survey);
  element("used").replaceChildren(...settings.map((pair) => make("li", {}, pair.join(": "))));
  element("differences").hidden = names.length < 2;
  viewer.setLimit(limit ?? NaN, isotherm);
  showEntry();
  showCourse();
}

function card({ name, lines, notes, finding, chances, box, profile, isDifference }, limit) {
  const { unit = "", level = 0 } = viewer.content ?? {}, width = limit === null || isDifference ? 4 : 5;
  const row = ([title, ...cells]) => make("tr", {}, make("th", {}, title), ...cells.slice(0, width - 1).map((cell) => make("td", {}, cell)));
  const titles = [unit, "camera", "restored", `${Number((100 * level).toPrecision(6))}% interval`, `> ${limit}`];
  const remove = () => (shot.select(name), shot.remove());
  const keep = () => (shot.add("box", box, name), element("selected").elements.name.select());
  const chart = profile.length > 0 && document.createElementNS(element("over-time").namespaceURI, "svg");
  if (chart) drawChart((chart.classList.add("chart"), chart), profile, "pixels from the start", unit);
  const node = make(
    "div",
    { className: `card${name === shot.selected ? " selected" : ""}` },
    make("div", { className: "row" }, make("button", { onclick: () => shot.select(name) }, name), finding && badge(finding.severity, finding.tint), isDifference && make("button", { onclick: remove }, "Remove"), box && make("button", { onclick: keep }, "Keep and name")),
    lines.length > 0 && make("table", {}, make("thead", {}, row(titles)), ...lines.map(row)),
    finding?.basis && make("p", { className: "quiet" }, `${finding.basis}.${finding.overruled && ` As measured: ${finding.overruled}.`}${chances && ` Restored: ${chances}.`}`),
    finding?.flag && make("p", { className: "warning" }, finding.flag),
    notes && make("p", { className: "warning" }, notes),
    chart,
  );
  node.dataset.name = name;
  return node;
}

// A recording. The camera's curve has every frame at once. The restored one grows from the worst frames,
// and breaks where the part has left the region.

let plotting = null;

// It is drawn again only if another region is picked, or the rows have changed.
async function showCourse() {
  const [own, name, { isBuilding }] = [shot, shot.rows.find((row) => row.name === shot.selected)?.name ?? plotting?.name, shot.survey];
  const turn = { id: own.id, version: own.made.rows?.split(" ")[1], name: own.rows.some((row) => row.name === name) ? name : own.rows[0]?.name };
  element("plot").setAttribute("aria-pressed", Boolean(own.isPlotted));
  element("course").hidden = !own.isPlotted;
  if (!own.isPlotted || !turn.name || !viewer.content) return (plotting = null);
  if (!same(turn, plotting)) await drawCourse(own, (plotting = turn), isBuilding ? -1 : 1);
}

async function drawCourse(own, turn, sign) {
  const { name } = turn, { unit } = viewer.content, isWanted = () => plotting === turn;
  element("plotted").textContent = `${sign > 0 ? "Maximum" : "Minimum"} of ${name}`;
  try {
    const points = (await get(`/shots/${own.id}/course`)).map(({ at, peaks }) => ({ at, camera: peaks[name] }));
    const frames = [...points.keys()].filter((frame) => Number.isFinite(points[frame].camera));
    const worst = frames.toSorted((a, b) => sign * (points[b].camera - points[a].camera)).slice(0, FIRST_PLOTTED);
    for (const frame of new Set([...worst, ...frames])) {
      if (!isWanted()) return;
      drawChart(element("over-time"), points, "frame", unit);
      Object.assign(points[frame], (await get(`/shots/${own.id}/${frame}/readings`)).rows.find((row) => row.name === name)?.peak);
    }
    if (isWanted()) drawChart(element("over-time"), points, "frame", unit);
  } catch (error) {
    showError(error.message);
  }
}

element("plot").onclick = () => {
  shot.isPlotted = !shot.isPlotted;
  showCourse();
  if (shot.isPlotted) element("course").scrollIntoView({ block: "nearest" });
};

function step(frame) {
  element("frame").value = shot.frame = clamp(frame, 0, Number(element("frame").max));
  showError("");
  shot.refresh();
}

element("frame").oninput = () => step(element("frame").valueAsNumber);
element("earlier").onclick = () => step(shot.frame - 1);
element("later").onclick = () => step(shot.frame + 1);

// Editing. Text and a free name are saved at each keystroke, and a number once it is whole.

function assign(owner, field) {
  const value = { number: field.valueAsNumber, checkbox: field.checked }[field.type] ?? field.value;
  if (field.value === "" || value === false) delete owner[field.name];
  else owner[field.name] = value;
}

function editSelected(field, isWhole) {
  const name = field.value.trim(), isFree = name && !shot.region(name) && !shot.foundBoxes().some((row) => row.name === name);
  if (!shot.region()) return;
  if (field.name === "place") shot.move(shot.selected, parsePlace(field.value));
  else if (field.name !== "name") shot.editRegion(shot.selected, (region) => assign(region, field), field.name === "remark" && "region's remark");
  else if (isFree) shot.rename(name);
  else if (name !== shot.selected && !isWhole) showStatus("Editing…");
  else if (name !== shot.selected) {
    // The keystrokes on the way to a name that is taken are undone too.
    if (shot.label === "name") {
      const index = shot.regions().indexOf(shot.region()), { before } = shot.past.at(-1);
      shot.rename(before.regions[index].name);
      shot.past.pop();
      shot.label = null;
    }
    showEntry(true);
    shot.save().then(() => {
      shot.isRefused = true;
      showError(name ? `Not saved: two regions are called '${name}'` : "Not saved: a region needs a name");
    });
  }
}

const isText = (field) => ["text", "textarea"].includes(field.type) && field.name !== "place";
const editSetting = (field) => shot.edit((entry) => assign(entry, field), isText(field) && field.name);
const editVerdict = (field) => shot.selected !== null && shot.edit((entry) => {
  const verdict = { ...entry.findings?.[shot.selected] };
  assign(verdict, field);
  entry.findings = { ...entry.findings, [shot.selected]: verdict };
  if (!Object.keys(verdict).length) delete entry.findings[shot.selected];
  if (!Object.keys(entry.findings).length) delete entry.findings;
}, isText(field) && field.name);
for (const [form, edit] of [["settings", editSetting], ["selected", editSelected], ["verdict", editVerdict]]) {
  for (const field of fields(form)) {
    field.oninput = () => (isText(field) ? edit(field, false) : showStatus("Editing…"));
    field.onchange = () => (field.validity.badInput ? showEntry(true) : edit(field, true));
    field.onblur = () => element("status").textContent === "Editing…" && showStatus("");
  }
}
for (const form of document.forms) form.onsubmit = (event) => event.preventDefault();
// A click on the picture selects another region before the field would lose its focus, and with it the edit.
viewer.canvas.addEventListener("pointerdown", () => document.activeElement.blur(), { capture: true });

viewer.onColours = () => shot.edit((entry) => {
  const ends = [element("low").valueAsNumber, element("high").valueAsNumber];
  entry.palette = element("palette").value;
  if (element("fixed").checked && ends[0] < ends[1]) entry.colour_range = ends;
  else delete entry.colour_range;
}, "colours");

element("delete").onclick = () => shot.remove();
element("undo").onclick = () => shot.travel(shot.past, shot.future);
element("redo").onclick = () => shot.travel(shot.future, shot.past);
element("add-difference").onclick = () => {
  const pair = [element("first").value, element("second").value];
  if (pair[0] === pair[1]) return showError("Pick two different regions.");
  shot.edit((entry) => (entry.differences = [...(entry.differences ?? []).filter((other) => String(other) !== String(pair)), pair]));
};
async function setPhoto(file) {
  const own = shot;
  try {
    const name = file && (await (await call("/photo", file)).json());
    own.edit((entry) => (name ? (entry.photo = name) : delete entry.photo));
    await own.save();
    await showPhoto(own);
  } catch (error) {
    showError(error.message);
  }
  element("own-photo").value = "";
}

element("own-photo").onchange = () => element("own-photo").files[0] && setPhoto(element("own-photo").files[0]);
element("remove-photo").onclick = () => setPhoto(null);
document.onkeydown = (event) => {
  if (["Delete", "Backspace"].includes(event.key) && !event.target.matches("input, textarea, select, dialog *")) return shot.remove();
  const key = (event.ctrlKey || event.metaKey) && !event.target.matches("input, textarea") && event.key.toLowerCase();
  if (key !== "z" && key !== "y") return;
  event.preventDefault();
  element(key === "z" && !event.shiftKey ? "undo" : "redo").click();
};

// The report.

const reporting = (work) => async () => {
  try {
    element("report-status").textContent = (await work()) ?? "";
  } catch (error) {
    element("report-status").textContent = error.message;
  }
};
const coverChanges = {};
const saveCover = coalesced(reporting(async () => {
  const changes = { ...coverChanges };
  if (Object.keys(changes).length) await call("/cover", changes);
  for (const name of Object.keys(changes)) if (coverChanges[name] === changes[name]) delete coverChanges[name];
}));

async function saveLogo(logo) {
  await call("/logo", logo);
  element("remove-logo").hidden = !logo.size;
}

element("open-report").onclick = reporting(async () => {
  const cover = await get("/cover").finally(() => element("report").showModal());
  for (const field of fields("cover")) field.value = cover[field.name];
  element("remove-logo").hidden = !cover.logo;
});
element("close-report").onclick = () => element("report").close();
element("cover").oninput = ({ target }) => {
  coverChanges[target.name] = target.value;
  saveCover();
};
element("logo").onchange = reporting(() => saveLogo(element("logo").files[0] ?? new Blob()));
element("remove-logo").onclick = reporting(() => saveLogo(new Blob()));
for (const button of document.querySelectorAll("[data-export]")) {
  button.onclick = reporting(async () => {
    const download = `report.${button.dataset.export}`;
    await Promise.all([saveCover(), shot.save()]);
    element("report-status").textContent = "Measuring every shot…";
    const response = await call(`/${download}`), lacking = JSON.parse(response.headers.get("X-Lacking"));
    make("a", { download, href: URL.createObjectURL(await response.blob()) }).click();
    const warning = JSON.parse(response.headers.get("X-Warning"));
    return `${download} is among your downloads${lacking && `, but these could not be measured: ${lacking}`}.${warning ? ` But ${warning}.` : ""}`;
  });
}

// Whatever changes on disk shows within a moment, and so does a server that has stopped.
let lastFault = "";
const poll = coalesced(async () => {
  await listShots();
  const fault = await (shot.id === null ? get("/cover") : shot.sync()).then(() => "", (error) => error.message);
  if (fault || (lastFault && element("error").textContent === lastFault)) showError(fault);
  if (!fault && opening === -1) opening = null;
  lastFault = fault;
});
poll();
setInterval(poll, 1500);
addEventListener("focus", poll);
element("error").onclick = () => showError("");
