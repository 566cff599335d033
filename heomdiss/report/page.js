"use strict";
// The interactive maps. A section's are drawn when it is first shown.
const SCALE = [[0, "#053061"], [0.25, "#4393c3"], [0.5, "#f7f7f7"], [0.75, "#d6604d"], [1, "#67001f"]];
const CONFIG = { responsive: true, displayModeBar: false };
const MOST_TICKS = 20, LONGEST_NAME = 16;

function unpacked(packed, width) {
  const bytes = Uint8Array.from(atob(packed.data), (letter) => letter.charCodeAt(0));
  const values = Array.from(new Int16Array(bytes.buffer), (value) => value * packed.scale);
  return Array.from({ length: values.length / width }, (_, row) => values.slice(row * width, (row + 1) * width));
}

function draw(target, trace, title, xaxis, yaxis) {
  const limit = trace.z.flat().reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
  const colours = { colorscale: SCALE, zmin: -limit, zmax: limit, colorbar: { thickness: 12, exponentformat: "e" } };
  const layout = { title: { text: title, font: { size: 15 } }, margin: { t: 40, r: 10, b: 45, l: 55 }, xaxis, yaxis };
  return Plotly.react(target, [{ type: "heatmap", ...colours, ...trace }], layout, CONFIG);
}

function shortened(label) {
  const letters = label.match(/&\w+;|./gu);
  return letters.length > LONGEST_NAME ? letters.slice(0, LONGEST_NAME - 1).join("") + "…" : label;
}

function drawWhere(target, map) {
  const z = unpacked(map.where, map.omega.length), rows = map.baths.map((_, index) => index);
  const ticks = rows.filter((row) => row % Math.ceil(rows.length / MOST_TICKS) === 0);
  const trace = {
    x: map.omega, y: rows, z, text: z.map((row, index) => row.map(() => map.labels[index])),
    hovertemplate: "bath %{text}<br>ω = %{x:.4g}<br>ℰ = %{z:.3g}<extra></extra>",
  };
  const yaxis = { tickvals: ticks, ticktext: ticks.map((row) => shortened(map.labels[row])), autorange: "reversed", automargin: true };
  return draw(target, trace, "ℰ(ω) in the end, by bath", { title: { text: `ω (${map.energyUnit})` } }, yaxis);
}

function drawWhen(target, map, choice, asRate) {
  let x = map.when.times, z = unpacked(map.when.maps[choice], x.length);
  if (asRate && x.length > 1) {
    z = z.map((row) => row.slice(1).map((value, index) => (value - row[index]) / (x[index + 1] - x[index] || Infinity)));
    x = x.slice(1).map((time, index) => (time + x[index]) / 2);
  }
  const steps = x.slice(1).map((time, index) => time - x[index]), name = asRate ? "∂ℰ/∂t" : "ℰ";
  const isUneven = steps.length > 1 && steps.at(-1) > 8 * steps[0] && x[1] > 0;
  if (isUneven && x[0] === 0) [x, z] = [x.slice(1), z.map((row) => row.slice(1))];
  const trace = { x, y: map.when.omega, z, hovertemplate: `t = %{x:.4g}<br>ω = %{y:.4g}<br>${name} = %{z:.3g}<extra></extra>` };
  const whose = choice ? `bath ${shortened(map.labels[map.when.baths[choice - 1]])}` : "all baths";
  const xaxis = { title: { text: `t (${map.timeUnit})` }, ...(isUneven ? { type: "log", dtick: 1 } : { type: "linear" }) };
  return draw(target, trace, `${name}(ω,t), ${whose}`, xaxis, { title: { text: `ω (${map.energyUnit})` } });
}

function start(section) {
  const source = section.querySelector("script");
  if (!source || section.dataset.started) return;
  section.dataset.started = "yes";
  const maps = JSON.parse(source.textContent);
  const [method, bath, rate, where, when] = ["method", "bath", "rate", "where", "when"].map((name) => section.querySelector(`.${name}`));
  const showBath = () => maps[method.value].when && drawWhen(when, maps[method.value], bath.selectedIndex, rate.checked);

  function showMethod() {
    const map = maps[method.value], before = bath.value, listed = map.when ? map.when.baths : [];
    bath.replaceChildren(new Option("all", "all"), ...listed.map((index) => new Option(map.baths[index], index)));
    bath.value = listed.includes(parseInt(before)) ? before : "all";
    when.hidden = bath.disabled = rate.disabled = !map.when;
    showBath();
    return drawWhere(where, map);
  }

  method.onchange = showMethod;
  bath.onchange = rate.onchange = showBath;
  showMethod().then(() => where.on("plotly_click", ({ points }) => {
    if (![...bath.options].some((option) => option.value === String(points[0].y))) return;
    bath.value = points[0].y;
    showBath();
  }));
}

const sections = [...document.querySelectorAll("section")], picker = document.getElementById("condition");
function show() {
  const chosen = picker ? picker.selectedIndex : 0;
  sections.forEach((section, index) => { section.hidden = index !== chosen; });
  start(sections[chosen]);
}
if (picker) picker.onchange = show;
show();
