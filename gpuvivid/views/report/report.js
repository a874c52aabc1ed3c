"use strict";
// Users' text enters the page only as text nodes and attribute values, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const NO_SCORE = 255, NEAR = 4;
const RULES = {
  grayscale: "Nearly every pixel is grey.",
  single_tint: "Colour follows lightness alone, as in sepia.",
  washed_out: "There are no deep shadows, and little contrast.",
  oversaturated: "Colours of several hues are pushed to their limit.",
  dark: "Even the highlights are dim.",
  overexposed: "Much of the subject is clipped.",
};
const byId = (id) => document.getElementById(id);
const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
const whole = (n) => n.toLocaleString("en");
const files = (n) => `${whole(n)} ${n === 1 ? "file" : "files"}`;
const short = (x) => (Math.abs(x) < 10 ? x.toFixed(3) : x.toFixed(1));
const flagBits = bytes(data.flagBits);
let measure = data.measures[0], threshold = 0;

function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "rect", "line", "polyline"].includes(tag);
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
  return { chart: drawing(steps, ...bars(all, "dropped"), ...bars(kept, "kept")), all, kept, top };
}

function timeline(card) {
  const values = card.timeline[measure.name], times = card.timeline.time;
  if (!values) return "";
  // The scale spans a tenth of the mean at least, so that a steady clip looks steady.
  const least = Math.min(...values), most = Math.max(...values), middle = (least + most) / 2;
  const reach = Math.max(most - middle, Math.abs(middle) / 20, 1e-3);
  const x = (i) => (100 * (times[i] - times[0])) / (times.at(-1) - times[0] || 1);
  const points = values.map((value, i) => `${x(i)},${50 - (48 * (value - middle)) / reach}`).join(" ");
  const labels = (kind, ...texts) => element("div", { class: kind }, ...texts.map((text) => element("span", {}, text)));
  return element("div", { title: `${measure.name} over time`, class: "timeline" },
    labels("scale", short(middle + reach), short(middle - reach)), drawing(100, element("polyline", { points })),
    labels("times", `${times[0].toFixed(1)} s`, `${times.at(-1).toFixed(1)} s`));
}

function enlarge(card) {
  const scores = Object.entries(card.scores).filter(([, x]) => x !== null).map(([name, x]) => `${name} ${short(x)}`);
  const flags = data.flags.filter(({ name }) => card[`${name}_score`] >= 0.5).map(({ name }) => name);
  byId("enlarged").replaceChildren(element("img", { src: card.image, alt: "" }),
    element("p", {}, element("b", {}, card.path)), element("p", { class: "note" }, [...scores, ...flags].join(", ")),
    card.timeline ? timeline(card) : "");
  byId("enlarged").showModal();
}

function figure(row, value = data.cards[row].scores[measure.name]) {
  const card = data.cards[row];
  const notes = [card.frames > 1 && `${whole(card.frames)} frames`, ["pq", "hlg"].includes(card.transfer) && "HDR"];
  if (card.start !== null || card.end !== null) notes[0] = `${card.start ?? 0} s to ${card.end ?? "the end"}`;
  const picture = card.image && element("button", { type: "button" }, element("img", { src: card.image, alt: card.path }));
  picture?.addEventListener("click", () => enlarge(card));
  return element("figure", { "data-row": row },
    picture ?? element("div", { class: "missing" }, "cannot be opened"),
    element("figcaption", {},
      element("div", { class: "score" },
        element("b", {}, value === null ? "" : short(value)), element("span", {}, notes.filter(Boolean).join(", "))),
      element("div", { class: "path", title: card.path }, card.path.split("/").at(-1))),
    card.timeline ? timeline(card) : "");
}

const stepWidth = () => measure.thresholds[1] - measure.thresholds[0];
const stepOf = (value) => Math.min(Math.max((value - measure.thresholds[0]) / stepWidth(), 0), measure.thresholds.length - 1);

function showAxis() {
  const steps = measure.thresholds.length - 1, least = (steps * stepWidth()) / (innerWidth < 600 ? 4 : 10);
  const unit = 10 ** Math.floor(Math.log10(least)), gap = [1, 2, 5, 10].find((n) => n * unit >= least) * unit;
  const ticks = [];
  for (let n = Math.ceil(measure.thresholds[0] / gap); n * gap <= measure.thresholds.at(-1); n++) {
    ticks.push(element("span", { style: `left: ${(100 * stepOf(n * gap)) / steps}%` }, +(n * gap).toPrecision(9)));
  }
  byId("axis").replaceChildren(...ticks);
}

function showNear(total) {
  const score = (row) => data.cards[row].scores[measure.name];
  const rows = Object.keys(data.cards).map(Number).filter((row) => score(row) !== null).sort((a, b) => score(a) - score(b));
  const cut = rows.filter((row) => score(row) < threshold).length;
  byId("under").replaceChildren(...rows.slice(Math.max(cut - NEAR, 0), cut).reverse().map((row) => figure(row)));
  byId("over").replaceChildren(...rows.slice(cut, cut + NEAR).map((row) => figure(row)));
  byId("nearness").textContent = `The nearest${rows.length < total ? ` of the ${files(rows.length)} with thumbnails` : ""}. ` +
    "Those that are dropped are dimmed, until you point at them. Click one to enlarge it.";
}

function applyThreshold() {
  const step = stepOf(threshold), side = byId("side").value;
  const leftOut = data.flags.filter((flag) => flag.box?.checked);
  const mask = leftOut.reduce((bits, flag) => bits | (1 << data.flags.indexOf(flag)), 0);
  const isOver = measure.values ? (row) => measure.values[row] >= threshold : (row) => measure.steps[row] >= Math.round(step);
  const keeps = (row) => isOver(row) === (side === ">=") && !(flagBits[row] & mask);
  const { chart, all, kept, top } = histogram(measure, keeps);
  const [total, staying] = [all, kept].map((counts) => counts.reduce((a, b) => a + b));
  chart.append(element("line", { x1: step, x2: step, y1: 0, y2: 100 }));
  byId("histogram").replaceChildren(element("span", {}, files(top)), chart);
  const test = `${measure.name} ${side} ${threshold}`;
  byId("count").textContent = whole(staying);
  byId("verdict").textContent = `of ${files(total)} stay (${((100 * staying) / total).toFixed(1)}%) with ${test}`;
  const where = [test, ...leftOut.map((flag) => `not ${flag.name}`)].join(" and ");
  byId("command").textContent = `gpuvivid select ${data.source} --where '${where}'`;
  byId("copy").textContent = "Copy";
  showNear(total);
  for (const node of byId("chooser").querySelectorAll("figure")) node.classList.toggle("out", !keeps(Number(node.dataset.row)));
}

function onInput({ target }) {
  if (target.id === "threshold") byId("typed").value = threshold = measure.thresholds[target.value];
  if (target.id === "typed" && Number.isFinite(target.valueAsNumber)) {
    byId("threshold").value = Math.round(stepOf(target.valueAsNumber));
    threshold = measure.values ? target.valueAsNumber : measure.thresholds[byId("threshold").value];
  }
  applyThreshold();
}

function showFlags() {
  const flagged = data.flags.filter((flag) => flag.count);
  byId("flags").replaceChildren(...flagged.flatMap((flag) => [
    element("h3", {}, `${flag.name}: ${files(flag.count)}`),
    element("p", { class: "note" }, RULES[flag.name], " Each has its score for this flag, which is set from 0.5.", flag.count > flag.gallery.length ? ` ${flag.gallery.length} are shown.` : ""),
    element("div", { class: "gallery" }, ...flag.gallery.map((row) => figure(row, data.cards[row][`${flag.name}_score`]))),
  ]), flagged.length ? "" : element("p", { class: "note" }, "No file is flagged."));
}

function choose(m) {
  measure = m;
  for (const other of data.measures) other.button.setAttribute("aria-pressed", other === m);
  byId("name").textContent = m.name;
  byId("use").textContent = `${m.use}.`;
  showAxis();
  byId("order").textContent = `${files(m.gallery.length)} from the lowest to the highest.` +
    (m.gallery.some((row) => data.cards[row].timeline) ? " Under a clip is its score over time." : "");
  byId("gallery").replaceChildren(...m.gallery.map((row) => figure(row)));
  byId("threshold").max = m.thresholds.length - 1;
  byId("threshold").value = m.thresholds.findLastIndex((t) => t <= m.quantiles[1]);
  onInput({ target: byId("threshold") });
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
  m.values &&= new Float64Array(bytes(m.values).buffer);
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
byId("chooser").addEventListener("input", onInput);
byId("enlarged").addEventListener("click", () => byId("enlarged").close());
byId("copy").addEventListener("click", copyCommand);
measure ? choose(measure) : showFlags();
showFailures();
