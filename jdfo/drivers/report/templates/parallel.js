// Parallel coordinates. They are drawn as lines, since Plotly's own need WebGL and cannot be clicked.

const MAX_AXES = 40, MAX_LINES = 350, MAX_TICK_LABELS = 10, AXIS_PIXELS = 84;
const GRIP = 0.35;  // a drag within this share of the spacing takes hold of an axis

// Each has a column, and maps between its values and heights from 0 to 1.
function parallelAxes(rows) {
  const isUseful = (column) => column.role !== "number" && (column.role !== "recorded" || !column.labels);
  const candidates = run.shown.filter(isUseful), limited = candidates.filter((column) => view.limits.has(column.key));
  const chosen = new Set([...limited, ...candidates].filter((column, i, all) => all.indexOf(column) === i).slice(0, MAX_AXES));
  byId("parallel-note").textContent = candidates.length > MAX_AXES ? `It shows ${MAX_AXES} of ${counted(candidates.length, "column")}; add a limit on another to see it.` : "";
  return candidates.filter((column) => chosen.has(column)).map((column) => {
    const [forward, backward] = column.log ? [Math.log, Math.exp] : [(value) => value / 2, (half) => half * 2];
    // A variable's axis spans all that was tried, so that one which hardly changes looks so.
    const ends = column.labels ? [0, column.labels.length - 1] : extent(column, column.role === "variable" ? run.rows : rows);
    const [low, high] = ends.map(forward);
    const height = (value) => (low < high ? (forward(value) - low) / (high - low) : 0.5 + Math.sign(value - ends[0]));
    return { column, ends, height, value: (at) => (low < high ? backward(low + at * (high - low)) : ends[0] + at - 0.5) };
  });
}

function lineTrace(axes, rows, line) {
  const trace = { x: [], y: [], customdata: [], text: [], mode: "lines", line, hoverinfo: "text" };
  for (const row of rows) {
    for (const [i, axis] of [...axes, null].entries()) {  // the null ends this design's line
      trace.x.push(axis && i);
      trace.y.push(axis && axis.height(axis.column.values[row]));
      trace.customdata.push(row);
      trace.text.push(axis && hoverText(row, [axis.column]));
    }
  }
  return trace;
}

// The values written on an axis, as pairs of a height and a text.
function ticksOf({ column, ends, height }) {
  if (column.labels) return evenly(Array.from(column.labels.keys()), MAX_TICK_LABELS).map((i) => [height(i), plain(column.labels[i], 12)]);
  if (!(ends[0] < ends[1])) return ends[0] === ends[1] ? [[0.5, numberText(ends[0], 3)]] : [];
  let digits = 3;
  while (digits < 9 && numberText(ends[0], digits) === numberText(ends[1], digits)) digits++;
  return [[-0.05, numberText(ends[0], digits)], [1.05, numberText(ends[1], digits)]];
}

// The stretches of an axis that its limit allows.
function allowedOn({ column, height }) {
  const limit = view.limits.get(column.key), inside = (at) => Math.min(Math.max(at, 0), 1);
  if (!limit || !isSet(limit)) return [];
  if (!column.labels) return [[limit.low > (column.log ? 0 : -Infinity) ? inside(height(limit.low)) : 0, inside(height(limit.high)) || 0]];
  return Array.from(column.labels.keys()).filter((i) => !limit.excluded.has(column.labels[i])).map((i) => [height(i) - 0.03, height(i) + 0.03]);
}

function drawParallel({ inScope, listed, within }) {
  const axes = parallelAxes(inScope), outside = inScope.filter((row) => !within(row)), drawn = evenly(listed, MAX_LINES);
  if (drawn.length < listed.length) byId("parallel-note").append(` ${MAX_LINES} of the designs are drawn, and more as the limits narrow.`);
  const alpha = Math.round(255 * Math.min(3 / Math.sqrt(drawn.length), 0.9)).toString(16), isInScope = (row) => row !== null && run.kinds[row] <= view.scope;
  const traces = [
    { ...lineTrace(axes, evenly(outside, MAX_LINES / 2), { color: COLOURS.outside, width: 1 }), hoverinfo: "skip" },
    ...[["infeasible", INFEASIBLE, FAILED], ["dominated", DOMINATED], ["front", FRONT]].map(([style, ...kinds]) =>
      lineTrace(axes, drawn.filter((row) => kinds.includes(run.kinds[row])), { color: COLOURS[style] + (style === "front" ? alpha : "99"), width: 1 })),
    lineTrace(axes, [view.compared].filter(isInScope), { color: COLOURS.compared, width: 2.5 }),
    lineTrace(axes, [view.selected].filter(isInScope), { color: COLOURS.selected, width: 3 }),
    // Plotly takes drags only in a plot that has markers.
    { x: [0], y: [0], mode: "markers", opacity: 0, hoverinfo: "skip" },
  ];
  const shapes = axes.flatMap((axis, i) => [
    { type: "line", x0: i, x1: i, y0: 0, y1: 1, line: { color: COLOURS.ink, width: 1 } },
    ...allowedOn(axis).map(([y0, y1]) => ({ type: "rect", xsizemode: "pixel", xanchor: i, x0: -6, x1: 6, y0, y1, fillcolor: COLOURS.limit, line: { color: COLOURS.front, width: 1.5 } })),
  ]);
  const annotations = axes.flatMap((axis, x) => ticksOf(axis).map(([y, text]) => ({ x, y, text, showarrow: false, bgcolor: "#fffc", font: { size: 11 }, captureevents: false })));
  const wrapped = (name) => (name.length > 12 ? name.replace(/^(.{1,12})[ _](?=.)/s, "$1\n") : name).split("\n").slice(0, 2).map((line) => plain(line, 12)).join("<br>");
  byId("parallel").style.minWidth = `${AXIS_PIXELS * axes.length}px`;
  draw("parallel", traces, {
    height: 340, dragmode: DRAG, shapes, annotations, yaxis: { visible: false, range: [-0.1, 1.1] },
    xaxis: styledAxis({
      side: "top", showline: false, showgrid: false, range: [-0.5, axes.length - 0.5], tickangle: 0, fixedrange: false,
      tickvals: Array.from(axes.keys()), ticktext: axes.map(({ column }) => (column.role === "objective" ? `<b>${wrapped(column.name)}</b>` : wrapped(column.name))),
    }),
  });
  return axes;
}

function limitParallel(axes, { x, y }, rows) {
  for (const [i, axis] of axes.entries()) {
    if (i > Math.min(...x) - GRIP && i < Math.max(...x) + GRIP) limitTo(axis.column, y.map(axis.value), rows);
  }
}
