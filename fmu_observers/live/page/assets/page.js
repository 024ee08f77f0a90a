"use strict";
// Every text from the sensor goes in as text, never as markup.
const REFRESH_MS = 1000, TIMEOUT_MS = 5000;
const WORDS = { good: "Good", uncertain: "Uncertain", bad: "No estimate" };
const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// With the digits that tell apart two values which differ by `width`.
function number(value, width) {
  if (value === null) return "–";
  const digits = width > 0 && value ? Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(width)) + 2 : 5;
  return String(Number(value.toPrecision(Math.min(Math.max(digits, 2), 12))));
}

function chart(times, history) {
  const points = history.map((row, i) => [times[i], ...row]).filter((point) => point[1] !== null);
  if (points.length < 2) return "";
  // The wide band of a cold start would flatten all that follows.
  const ends = points.flatMap((point, i) => point.slice(1, i < points.length / 10 ? 2 : 4)).filter((v) => v !== null);
  const low = Math.min(...ends), high = Math.max(...ends), first = points[0][0], last = points.at(-1)[0];
  const y = (value) => high > low ? 98 - (96 * (value - low)) / (high - low) : 50;
  const path = (some, k) => some.map((point) => `${(100 * (point[0] - first)) / (last - first)},${y(point[k])}`).join(" ");
  const banded = points.filter((point) => point[2] !== null && point[3] !== null);
  return element("div", "chart",
    element("div", "axis quiet", ...[high, low].map((end) => element("span", "", number(end, high - low)))),
    shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      shape("polygon", { class: "band", points: `${path(banded, 2)} ${path([...banded].reverse(), 3)}` }),
      shape("polyline", { class: "line", points: path(points, 1) })));
}

const band = (low, high) => (low === null ? "" : `${number(low, high - low)} to ${number(high, high - low)}`);

function ahead([value, low, high], horizon) {
  return element("div", "", `In ${horizon}: ${number(value, high - low)} `, element("span", "quiet", band(low, high)));
}

function card({ name, unit, description, now: [value, low, high], forecast, history }, { times, horizon }) {
  return element("figure", "",
    element("figcaption", "", `${name} `, element("span", "quiet", description)),
    element("div", "value", `${number(value, high - low)} ${unit}`),
    element("div", "quiet", band(low, high)),
    forecast ? ahead(forecast, horizon) : "",
    history ? chart(times, history) : "");
}

function fill(id, entries, isFault = () => false) {
  byId(id).replaceChildren(...Object.entries(entries).map(([name, value]) =>
    element("tr", isFault(value) ? "fault" : "", element("td", "", name),
      element("td", "", typeof value === "string" || Number.isInteger(value) ? String(value) : number(value)))));
}

function show(state) {
  document.body.className = state.status;
  document.title = `${WORDS[state.status]} · ${state.title}`;
  byId("title").textContent = state.title;
  byId("status").textContent = WORDS[state.status];
  byId("message").textContent = state.status === "good" ? "" : state.message;
  byId("time").textContent = state.time ? `Newest row: ${state.time}` : "";
  byId("span").textContent = state.span.length ? `The charts run from ${state.span.join(" to ")}.` : "";
  byId("estimates").replaceChildren(...state.estimates.map((estimate) => card(estimate, state)));
  fill("channels", state.channels, (word) => word !== "good");
  fill("counts", state.counts);
  const findings = state.findings.map((finding) => element("p", finding.current ? "fault" : "quiet", finding.text));
  byId("findings").replaceChildren(...(findings.length ? findings : [element("p", "quiet", "None in the latest rows.")]));
  byId("controller").hidden = !state.control;
  if (state.control) {
    byId("control").textContent = state.control.text;
    fill("moves", state.control.values);
  }
}

async function refresh() {
  try {
    show(await (await fetch("state.json", { signal: AbortSignal.timeout(TIMEOUT_MS) })).json());
  } catch {
    document.body.className = "lost";
    document.title = byId("status").textContent = "No connection";
    byId("message").textContent = "The soft sensor does not answer, so the values below are old.";
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
