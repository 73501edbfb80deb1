// A reading along a line or over time, on axes. A point is {at, camera, restored, lower, upper}.
// A point whose restored value is not a number breaks the curve.
function drawChart(svg, points, acrossTitle, unit) {
  const [width, height, left, right, top, bottom] = [360, 185, 52, 10, 25, 34];
  const add = (tag, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  };
  const axis = (values, from, to) => {
    const finite = values.filter(Number.isFinite), low = Math.min(...finite), span = Math.max(...finite) - low || 1;
    const power = 10 ** Math.floor(Math.log10(span / 5)), step = [1, 2, 5, 10].map((size) => size * power).find((size) => span / size <= 5);
    const ticks = Array.from({ length: 6 }, (_, i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick <= low + span);
    return { place: (value) => from + ((value - low) / span) * (to - from), ticks: ticks.map((tick) => Number(tick.toPrecision(9))) };
  };
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  if (!points.some((point) => Number.isFinite(point.restored) || Number.isFinite(point.camera))) return;
  const across = axis(points.map((point) => point.at), left, width - right);
  const up = axis(points.flatMap(({ camera, restored, lower, upper }) => [camera, restored, lower, upper]), height - bottom, top);
  for (const tick of up.ticks) {
    add("path", { d: `M${left} ${up.place(tick)}H${width - right}`, stroke: "#2b2e36" });
    add("text", { x: left - 5, y: up.place(tick) + 4, "text-anchor": "end" }, tick);
  }
  for (const tick of across.ticks) add("text", { x: across.place(tick), y: height - bottom + 14, "text-anchor": "middle" }, tick);
  add("text", { x: (left + width - right) / 2, y: height - 4, "text-anchor": "middle" }, acrossTitle);
  add("text", { transform: `translate(11 ${(top + height - bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, unit);
  for (const [place, [name, fill, thickness]] of [["camera", "#a9adb8", 2], ["restored", "#ff8a5c", 2], ["its interval", "#ff8a5c55", 9]].entries()) {
    add("rect", { x: left + 90 * place, y: 11 - thickness / 2, width: 16, height: thickness, fill });
    add("text", { x: left + 90 * place + 20, y: 15 }, name);
  }
  const runs = (key) => points.reduce((all, point) => (Number.isFinite(point[key]) ? all.at(-1).push(point) : all.push([]), all), [[]]).filter((run) => run.length);
  const corner = (key) => (point) => `${across.place(point.at)},${up.place(Number.isFinite(point[key]) ? point[key] : point.restored)}`;
  for (const run of runs("restored")) add("polygon", { points: [...run.map(corner("lower")), ...run.map(corner("upper")).reverse()].join(" "), fill: "#ff8a5c55" });
  for (const [key, stroke] of [["camera", "#a9adb8"], ["restored", "#ff8a5c"]]) {
    add("path", { d: runs(key).map((run) => `M${run.map(corner(key)).join("L")}h0`).join(""), stroke, "stroke-linecap": "round" });
  }
}
