"use strict";
// Users' text enters the page only as text nodes and attribute values, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const NO_SCORE = 255;
const RULES = {
  grayscale: "Nearly every pixel is grey.",
  single_tint: "Nearly every pixel has the same hue, as in sepia.",
  washed_out: "There are no dark pixels and little colour.",
  oversaturated: "Much of the picture has extreme colour.",
};
const byId = (id) => document.getElementById(id);
const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
const whole = (n) => n.toLocaleString("en");
const files = (n) => `${whole(n)} ${n === 1 ? "file" : "files"}`;
const short = (x) => (Math.abs(x) < 10 ? x.toFixed(3) : x.toFixed(1));
const flagBits = bytes(data.flagBits);
let measure = data.measures[0];

function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "rect", "line", "polygon"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function drawing(width, ...shapes) {
  return element("svg", { viewBox: `0 0 ${width} 100`, preserveAspectRatio: "none" }, ...shapes);
}

// Each bar joins enough steps to be visible, and is split into what is kept and what is not.
function histogram(m, keeps = () => true) {
  const steps = m.thresholds.length - 1;
  const size = Math.ceil(steps / Math.min(100, Math.max(25, 2 * Math.sqrt(m.steps.length))));
  const all = new Array(Math.ceil(steps / size)).fill(0), kept = all.slice();
  m.steps.forEach((step, row) => {
    if (step === NO_SCORE) return;
    all[Math.floor(step / size)]++;
    if (keeps(row)) kept[Math.floor(step / size)]++;
  });
  const top = Math.max(...all);
  const bars = (counts, kind) => counts.flatMap((count, i) => {
    const height = Math.max((100 * count) / top, 1.5);
    return count ? [element("rect", { x: i * size, y: 100 - height, width: size * 0.9, height, class: kind })] : [];
  });
  return { chart: drawing(steps, ...bars(all, "dropped"), ...bars(kept, "kept")), all, kept };
}

function timeline(card) {
  const values = card.timeline[measure.name], times = card.timeline.time;
  const low = Math.min(0, ...values), high = Math.max(...values);
  const x = (i) => (100 * (times[i] - times[0])) / (times.at(-1) - times[0] || 1);
  const points = values.map((value, i) => `${x(i)},${100 - (85 * (value - low)) / (high - low || 1)}`);
  const label = `${measure.name} over time: ${short(Math.min(...values))} to ${short(Math.max(...values))}`;
  return element("div", { title: label, class: "timeline" }, drawing(100, element("polygon", { points: `0,100 ${points.join(" ")} 100,100` })));
}

function figure(row) {
  const card = data.cards[row];
  const notes = [card.frames > 1 && `${whole(card.frames)} frames`, ["pq", "hlg"].includes(card.transfer) && "HDR"];
  if (card.start !== null || card.end !== null) notes[0] = `${card.start ?? 0} s to ${card.end ?? "the end"}`;
  return element("figure", { "data-row": row },
    card.image ? element("img", { src: card.image, alt: card.path }) : element("div", { class: "missing" }, "cannot be opened"),
    element("figcaption", {},
      element("div", { class: "score" },
        element("b", {}, short(card.scores[measure.name])), element("span", {}, notes.filter(Boolean).join(", "))),
      element("div", { class: "path", title: card.path }, card.path.split("/").at(-1))),
    card.timeline ? timeline(card) : "");
}

function applyThreshold() {
  const step = Number(byId("threshold").value), side = byId("side").value;
  const leftOut = data.flags.filter((flag) => flag.box?.checked);
  const mask = leftOut.reduce((bits, flag) => bits | (1 << data.flags.indexOf(flag)), 0);
  const keeps = (row) => (measure.steps[row] >= step) === (side === ">=") && !(flagBits[row] & mask);
  const { chart, all, kept } = histogram(measure, keeps);
  const [total, staying] = [all, kept].map((counts) => counts.reduce((a, b) => a + b));
  chart.append(element("line", { x1: step, x2: step, y1: 0, y2: 100 }));
  byId("histogram").replaceChildren(chart);
  const test = `${measure.name} ${side} ${measure.thresholds[step]}`;
  byId("count").textContent = whole(staying);
  byId("verdict").textContent = `of ${files(total)} stay (${((100 * staying) / total).toFixed(1)}%) with ${test}`;
  const where = [test, ...leftOut.map((flag) => `not ${flag.name}`)].join(" and ");
  byId("command").textContent = `gpuvivid select ${data.source} --where '${where}'`;
  byId("copy").textContent = "Copy";
  for (const node of byId("gallery").children) node.classList.toggle("out", !keeps(Number(node.dataset.row)));
}

function showFlags() {
  const flagged = data.flags.filter((flag) => flag.count);
  byId("flags").replaceChildren(...flagged.flatMap((flag) => [
    element("h3", {}, `${flag.name}: ${files(flag.count)}`),
    element("p", { class: "note" }, RULES[flag.name], flag.count > flag.gallery.length ? ` ${flag.gallery.length} are shown.` : ""),
    element("div", { class: "gallery" }, ...flag.gallery.map(figure)),
  ]), flagged.length ? "" : element("p", { class: "note" }, "No file is flagged."));
}

function choose(m) {
  measure = m;
  for (const other of data.measures) other.button.setAttribute("aria-pressed", other === m);
  byId("name").textContent = m.name;
  byId("use").textContent = `${m.use}.`;
  byId("low").textContent = m.thresholds[0];
  byId("high").textContent = m.thresholds.at(-1);
  byId("order").textContent = `${files(m.gallery.length)} from the lowest to the highest. Those with a blue top stay.` +
    (m.gallery.some((row) => data.cards[row].timeline) ? " Under a clip is its score over time." : "");
  byId("gallery").replaceChildren(...m.gallery.map(figure));
  byId("threshold").max = m.thresholds.length - 1;
  byId("threshold").value = m.thresholds.findLastIndex((t) => t <= m.quantiles[1]);
  applyThreshold();
  showFlags();
}

function showFailures() {
  byId("failures").append(...data.failures.map(({ status, cause, count, examples }) =>
    element("details", {},
      element("summary", {}, element("b", { class: status }, `${status}, ${files(count)}`), ": ", count === 1 ? examples[0][1] : cause),
      element("ul", {},
        ...examples.map(([path, message]) => element("li", { title: message }, path)),
        count > examples.length ? element("li", {}, `and ${whole(count - examples.length)} more`) : ""))),
    data.failures.length ? "" : element("p", { class: "note" }, "Every file was scored."));
}

async function copyCommand() {
  getSelection().selectAllChildren(byId("command"));
  const copied = await navigator.clipboard?.writeText(byId("command").textContent).then(() => true, () => false);
  byId("copy").textContent = copied ? "Copied" : "Press Ctrl-C";
}

document.title = `${data.title}: gpuvivid report`;
byId("title").textContent = data.title;
const statuses = ["ok", "partial", "skipped", "error"].filter((status) => data.statuses[status]);
byId("statuses").textContent = `${files(flagBits.length)}: ${statuses.map((s) => `${whole(data.statuses[s])} ${s}`).join(", ")}`;
byId("footer").textContent = `gpuvivid ${data.version}. Settings: ${data.settings}`;
for (const m of data.measures) {
  m.steps = bytes(m.steps);
  const [least, , median, , most] = m.quantiles.map(short);
  m.button = element("button", { type: "button" },
    element("b", {}, m.name), histogram(m).chart, element("small", {}, `${least} to ${most}, median ${median}`));
  m.button.addEventListener("click", () => choose(m));
  byId("measures").append(m.button);
}
for (const flag of data.flags.filter((f) => f.count)) {
  flag.box = element("input", { type: "checkbox", id: `without-${flag.name}` });
  byId("excluded").append(element("label", {}, flag.box, ` ${flag.name} (${whole(flag.count)})`));
}
if (!data.flags.some((flag) => flag.count)) byId("excluded").remove();
byId("overview").hidden = data.measures.length < 2;
byId("chooser").hidden = !measure;
byId("chooser").addEventListener("input", applyThreshold);
byId("copy").addEventListener("click", copyCommand);
measure ? choose(measure) : showFlags();
showFailures();
