"use strict";
const charts = JSON.parse(document.getElementById("charts").textContent);
const boxes = [...document.querySelectorAll(".chart")];
const drawn = new Set();
const zooms = new Map();
// Drawing a chart takes tens of milliseconds, so past these the rest wait until they are seen.
const DRAWN_AT_ONCE = 24;
const unitSwitch = document.getElementById("units");

function unpacked(text) {
  return new Float64Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// Plotly would read numbers as dates in the reader's own time zone.
function dates(microseconds) {
  return Array.from(microseconds, (time) => new Date(time / 1000).toISOString().slice(0, -1));
}

function rows(values, count) {
  const width = values.length / count;
  return Array.from({ length: count }, (_, row) => values.subarray(row * width, (row + 1) * width));
}

function draw(index) {
  if (drawn.has(index)) return;
  drawn.add(index);
  const chart = charts[index];
  const unit = unitSwitch?.checked && chart.other;
  const converted = (value) => (unit ? unit.factor * value + unit.offset : value);
  const traces = chart.traces.map((trace) => ({
    ...trace,
    x: chart.dated ? dates(unpacked(trace.x)) : unpacked(trace.x),
    y: unpacked(trace.y).map(converted),
    ...(trace.z && { z: rows(unpacked(trace.z), unpacked(trace.y).length) }),
  }));
  boxes[index].parentElement.querySelector("b").textContent = unit ? unit.title : chart.title;
  const layout = {
    margin: { l: 56, r: 8, t: 26, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    modebar: { bgcolor: "transparent" },
    xaxis: { title: { text: chart.xLabel, standoff: 4 }, zeroline: false, range: zooms.get(chart.xLabel) },
    yaxis: { ...chart.yAxis, range: chart.yAxis.range?.map(converted) },
    shapes: chart.shapes,
  };
  const config = {
    responsive: true,
    displaylogo: false,
    doubleClick: "autosize",
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]],
  };
  Plotly.newPlot(boxes[index], traces, layout, config).then((box) =>
    box.on("plotly_relayout", (change) => shareZoom(index, change)));
}

function shareZoom(source, change) {
  const zoomed = "xaxis.range[0]" in change;
  if (!zoomed && !change["xaxis.autorange"]) return;
  const label = charts[source].xLabel;
  const range = zoomed ? [change["xaxis.range[0]"], change["xaxis.range[1]"]] : undefined;
  zooms.set(label, range);
  for (const index of drawn) {
    if (index === source || charts[index].xLabel !== label) continue;
    // Unlike relayout, update raises no relayout event, so this does not come back here.
    Plotly.update(boxes[index], {}, range ? { "xaxis.range": [...range] } : { "xaxis.autorange": true });
  }
}

const watcher = new IntersectionObserver((entries) => {
  for (const entry of entries) if (entry.isIntersecting) draw(boxes.indexOf(entry.target));
}, { rootMargin: "600px" });
boxes.forEach((box, index) => (index < DRAWN_AT_ONCE ? draw(index) : watcher.observe(box)));
window.addEventListener("beforeprint", () => boxes.forEach((_, index) => draw(index)));
unitSwitch?.addEventListener("change", () => {
  for (const index of [...drawn]) if (charts[index].other && drawn.delete(index)) draw(index);
});
