"use strict";
// Replays a run. reports/replay.py writes the data, and says what its fields mean.
const run = JSON.parse(document.getElementById("run").textContent);
const [graph, curve, slider, play, status, scale] =
  ["graph", "curve", "slider", "play", "status", "scale"].map(id => document.getElementById(id));
const PALETTE = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];  // large errors first
const WORST = 0, BEST = -9;  // the powers of ten at its ends
const NO_ESTIMATE = 254, ABSENT = 255;  // levels that stand for no error
const MARGIN = { left: 48, right: 12, top: 14, bottom: 40 };
const MANY_LINKS = 80, LABELLED_LINKS = 24, LABEL_WIDTH = 40;
const last = run.rounds.length - 1;
let agents = [], links = [], cursor, toX, timer = null;

function add(parent, tag, attributes, text) {
  const node = parent.appendChild(document.createElementNS(graph.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

function shade(power) {
  return Math.min(Math.max((WORST - power) / (WORST - BEST), 0), 1);
}

function colour(power) {
  const at = shade(power) * (PALETTE.length - 1), low = Math.min(Math.floor(at), PALETTE.length - 2);
  return `rgb(${PALETTE[low].map((value, k) => Math.round(value + (at - low) * (PALETTE[low + 1][k] - value)))})`;
}

function isSet(bits, place) {
  return Boolean(bits.charCodeAt(place >> 3) & (128 >> (place & 7)));
}

// Pushes boxes apart until no name hides another.
function separate(boxes, width, height) {
  for (let turn = 0; turn < 200; turn++) {
    let moved = false;
    for (const [at, a] of boxes.entries()) {
      for (const b of boxes.slice(at + 1)) {
        const overX = (a.w + b.w) / 2 + 3 - Math.abs(a.x - b.x), overY = (a.h + b.h) / 2 + 3 - Math.abs(a.y - b.y);
        if (overX <= 0 || overY <= 0) continue;
        const axis = overX < overY ? "x" : "y", push = (Math.min(overX, overY) / 2 + 0.1) * (a[axis] < b[axis] ? -1 : 1);
        a[axis] += push;
        b[axis] -= push;
        moved = true;
      }
      a.x = Math.min(Math.max(a.x, a.w / 2 + 2), width - a.w / 2 - 2);
      a.y = Math.min(Math.max(a.y, a.h / 2 + 2), height - a.h / 2 - 2);
    }
    if (!moved) return;
  }
}

function drawGraph() {
  graph.replaceChildren();
  const count = run.names.length, width = graph.clientWidth, named = count <= 60;
  const height = count <= 2 ? 90 : count <= 8 ? 240 : 380;
  graph.setAttribute("height", height);
  const marker = add(add(graph, "defs", {}), "marker", { id: "arrow", viewBox: "0 0 8 8", refX: 4, refY: 4, markerWidth: 8, markerHeight: 8, orient: "auto" });
  add(marker, "path", { d: "M0 0L8 4L0 8z", fill: "#8a8a8a" });
  const linkLayer = add(graph, "g", {}), dot = Math.max(4, Math.min(16, Math.sqrt(width * height / count) / 2));
  const longest = count * 14 > width ? 6 : 16, span = Math.min(width, count <= 4 ? 420 : 720);
  agents = run.names.map((name, at) => {
    const group = add(graph, "g", { class: "agent" }), box = add(group, "rect", {});
    add(group, "title", {}, name);
    const label = add(group, "text", {}, !named ? "" : name.length > longest ? name.slice(0, longest - 1) + "…" : name);
    const h = named ? 24 : dot, w = named ? Math.max(h, label.getComputedTextLength() + 12) : dot;
    const [x, y] = run.places[at];
    return { name, group, box, label, w, h, x: (width - span) / 2 + 16 + x * (span - 32), y: 16 + y * (height - 32) };
  });
  if (named) separate(agents, width, height);
  for (const { group, box, w, h, x, y } of agents) {
    group.setAttribute("transform", `translate(${x} ${y})`);
    for (const [name, value] of Object.entries({ x: -w / 2, y: -h / 2, width: w, height: h, rx: h / 2 })) box.setAttribute(name, value);
  }
  const busiest = Math.max(1, ...run.linkBytes), labelLayer = add(graph, "g", { class: "bytes" });
  links = run.links.map(([from, to], at) => {
    const a = agents[from], b = agents[to], along = `${0.4 * a.x + 0.6 * b.x},${0.4 * a.y + 0.6 * b.y}`;
    const arrow = run.directed ? { "marker-mid": "url(#arrow)" } : {};
    const link = add(linkLayer, "polyline", { class: "link", fill: "none", points: `${a.x},${a.y} ${along} ${b.x},${b.y}`, ...arrow });
    if (run.linkBytes.length) showBytes(link, run.linkBytes[at], busiest, a, b, labelLayer);
    return link;
  });
}

function inBytes(count) {
  const power = Math.min(Math.floor(Math.log10(Math.max(count, 1)) / 3), 3);
  return `${Number((count / 1000 ** power).toPrecision(2))} ${["B", "kB", "MB", "GB"][power]}`;
}

// A link's width and its tooltip give its bytes. A label does too, where few links leave room for one.
function showBytes(link, count, busiest, a, b, labelLayer) {
  const widest = run.directed ? 1.2 : run.links.length > MANY_LINKS ? 2.5 : 6;  // An arrow grows with its line.
  link.style.strokeWidth = 0.6 + widest * count / busiest;
  link.classList.toggle("unused", !count);
  add(link, "title", {}, `${a.name} – ${b.name}: ${inBytes(count)}`);
  const hasRoom = Math.hypot(a.x - b.x, a.y - b.y) > (a.w + b.w) / 2 + LABEL_WIDTH;
  if (count && hasRoom && !run.directed && run.linkBytes.filter(Boolean).length <= LABELLED_LINKS) {
    add(labelLayer, "text", { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 }, inBytes(count));
  }
}

function ticks(low, high, most, least) {
  const rough = Math.max((high - low) / most, least), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough), found = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) found.push(Number((count * step).toPrecision(10)));
  return found;
}

function drawCurve() {
  curve.replaceChildren();
  const width = curve.clientWidth, height = 200, axis = run.seconds || run.rounds, end = axis[last] || 1;
  const known = run.curve.filter(power => power !== null);
  const top = Math.ceil(Math.max(...known, -15)), bottom = Math.min(Math.floor(Math.min(...known, top)), top - 1);
  const toY = power => MARGIN.top + (top - power) / (top - bottom) * (height - MARGIN.top - MARGIN.bottom);
  toX = frame => place(axis[frame]);
  const place = value => MARGIN.left + value / end * (width - MARGIN.left - MARGIN.right);
  curve.setAttribute("height", height);
  for (const power of ticks(bottom, top, 5, 1)) {
    add(curve, "line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: toY(power), y2: toY(power), stroke: "#e5e5e5" });
    add(curve, "text", { x: MARGIN.left - 6, y: toY(power) + 4, "text-anchor": "end" }, `1e${power}`);
  }
  for (const value of ticks(0, end, width / 90, run.seconds ? 0.001 : 1)) {
    add(curve, "text", { x: place(value), y: height - 22, "text-anchor": "middle" }, value.toLocaleString("en"));
  }
  add(curve, "text", { x: width / 2, y: height - 3, "text-anchor": "middle" }, `${run.measure}, by ${run.seconds ? "seconds" : "round"}`);
  for (const event of run.events) {
    const mark = add(curve, "path", { class: "event", fill: "#d55e00", stroke: "#d55e00", "stroke-opacity": 0.4,
      d: `M${toX(event.frame)} ${toY(bottom)}V${MARGIN.top}m0 0l-5 -9h10z` });
    add(mark, "title", {}, event.text);
  }
  const points = run.curve.flatMap((power, frame) => power === null ? [] : [`${toX(frame)},${toY(power)}`]);
  add(curve, "polyline", { points: points.join(" "), fill: "none", stroke: "#0072b2", "stroke-width": 2 });
  cursor = add(curve, "line", { id: "cursor", y1: MARGIN.top, y2: toY(bottom), stroke: "#000" });
}

function show(frame) {
  slider.value = frame;
  const levels = atob(run.levels[frame]), down = atob(run.down[frame]), asleep = atob(run.asleep[frame]);
  const events = run.events.filter(event => event.frame === frame);
  agents.forEach(({ group, box, label }, at) => {
    const level = levels.charCodeAt(at), power = run.highest - level / run.levelsADecade, absent = level === ABSENT;
    group.classList.toggle("waiting", level === NO_ESTIMATE);
    group.classList.toggle("absent", absent);
    group.classList.toggle("asleep", !absent && isSet(asleep, at));
    group.classList.toggle("struck", events.some(event => event.agent === at));
    box.setAttribute("fill", colour(power));
    label.setAttribute("fill", shade(power) > 0.4 ? "#fff" : "#000");
  });
  links.forEach((link, at) => link.classList.toggle("absent", isSet(down, at)));
  for (const end of ["x1", "x2"]) cursor.setAttribute(end, toX(frame));
  const error = run.curve[frame] === null ? "" : `, ${run.measure} ${(10 ** run.curve[frame]).toExponential(1)}`;
  const round = run.rounds[frame].toLocaleString("en");
  const when = run.seconds ? `${run.seconds[frame].toFixed(2)} s, the slowest agent's step ${round}` : `Round ${round}`;
  status.textContent = [when + error, ...events.slice(0, 3).map(event => event.text)].join("; ");
}

function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}

play.addEventListener("click", () => {
  if (timer) return pause();
  if (Number(slider.value) === last) show(0);
  play.textContent = "Pause";
  timer = setInterval(() => Number(slider.value) < last ? show(Number(slider.value) + 1) : pause(), Math.min(400, Math.max(50, 9000 / (last + 1))));
});
slider.addEventListener("input", () => { pause(); show(Number(slider.value)); });
curve.addEventListener("click", event => {
  const x = event.clientX - curve.getBoundingClientRect().left, gaps = run.rounds.map((_, frame) => Math.abs(toX(frame) - x));
  pause();
  show(gaps.indexOf(Math.min(...gaps)));
});

function draw() {
  drawGraph();
  drawCurve();
  show(Number(slider.value));
}

scale.firstChild.textContent = `${run.coloured}: 1`;
scale.lastChild.textContent = `1e${BEST}`;
scale.children[1].style.background = `linear-gradient(to right, ${PALETTE.map(one => `rgb(${one})`)})`;
slider.max = last;
slider.value = 0;
addEventListener("resize", draw);
draw();
