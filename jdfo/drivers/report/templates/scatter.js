// Scatter plots of the designs: one of any two columns, and one of each pair of objectives.

const MAX_MARKERS = 1200, MAX_PAIR_MARKERS = 1800, MIN_PAIR_MARKERS = 150;  // of the front, in the one plot, in all pairs and in each
const OTHERS_SHARE = 0.4;  // each other style gets this share of those markers
const MAX_PAIRED = 8;  // objectives
const PADDING = 0.08, PADDING_FOR_CONTEXT = 0.2;  // of an axis's range
const CELLS = 70;  // along an axis, of the grid that tells which markers are close
const NEIGHBOURS = [-1, 0, 1].flatMap((i) => [-1, 0, 1].map((j) => 4 * CELLS * i + j));
const MAX_STRETCH = 3;  // a start that is within so many ranges of the list is kept in view

// The designs by style, each in the order of drawing.
function layers({ within }) {
  const groups = { outside: [], infeasible: [], dominated: [], front: [] };
  for (const row of run.rows) {
    const kind = run.kinds[row];
    if (kind === FAILED && view.scope !== FAILED) continue;
    if (within(row)) groups[["front", "dominated", "infeasible", "infeasible"][kind]].push(row);
    else if (kind <= view.scope) groups.outside.push(row);
  }
  return groups;
}

const markersFor = (style, count) => Math.ceil(count * (style === "front" ? 1 : OTHERS_SHARE));

function crowdingNote(groups, count) {
  const isCrowded = Object.entries(groups).some(([style, rows]) => rows.length > markersFor(style, count));
  return isCrowded ? "An even sample of the designs is drawn, and more as the limits narrow." : "";
}

// The designs with a symbol of their own.
function marks() {
  const found = run.starts.map((row) => ({ row, name: run.startName, glyph: "◆", symbol: "diamond", size: 11, color: COLOURS.start }));
  found.push({ row: run.knee, name: "Knee", glyph: "★", symbol: "star", size: 15, color: COLOURS.knee });
  found.push({ row: view.compared, name: "Compared", glyph: "□", symbol: "square-open", size: 18, color: COLOURS.compared });
  found.push({ row: view.selected, name: "Selected", glyph: "○", symbol: "circle-open", size: 21, color: COLOURS.selected });
  return found.filter((mark) => mark.row !== null);
}

// An axis's range in the column's units.
function rangeOf(column, shown) {
  if (column.labels) return [-0.5, column.labels.length - 0.5];
  let rows = { listed: shown.inScope, limits: shown.listed, all: run.rows }[view.zoom];
  let [low, high] = extent(column, rows);
  if (view.zoom === "listed" && view.scope > FRONT && rows.length > 20) {
    // A few very bad values would squeeze all the others into a line.
    const sorted = Float64Array.from(rows, (row) => column.values[row]).filter(Number.isFinite).sort();
    const at = (share) => sorted[Math.floor(share * (sorted.length - 1))], width = at(0.9) - at(0.1);
    const [least, most] = extent(column, rows.filter((row) => run.kinds[row] === FRONT));
    if (width > 0) [low, high] = [Math.min(least, Math.max(low, at(0.1) - 3 * width)), Math.max(most, Math.min(high, at(0.9) + 3 * width))];
  }
  if (!(low < high)) [low, high] = extent(column, (rows = run.rows));
  if (!(low < high)) return low === high ? [low - Math.abs(low || 1) / 2, low + Math.abs(low || 1) / 2] : [1, 2];
  const reach = MAX_STRETCH * (high - low), hasContext = view.zoom === "listed" && rows.length < run.rows.length;
  const near = run.starts.filter((row) => view.zoom === "listed" && column.values[row] > low - reach && column.values[row] < high + reach);
  const padded = (ends, share) => {
    const [a, b] = column.log ? ends.map(Math.log) : ends, wider = [a - share * (b - a), b + share * (b - a)];
    return column.log ? wider.map(Math.exp) : wider;
  };
  const [least, most] = extent(column, near), all = padded(extent(column, run.rows), PADDING / 2);
  const context = padded([low, high], hasContext ? PADDING_FOR_CONTEXT : PADDING);
  const starts = padded([Math.min(low, least), Math.max(high, most)], PADDING / 2);
  return [Math.max(Math.min(context[0], starts[0]), all[0]), Math.min(Math.max(context[1], starts[1]), all[1])];
}

function axisFor(column, range, length) {
  const title = plain(column.name, length) + (column.maximised && length > MAX_LABEL ? " (maximised)" : "");
  const axis = { title: { text: title, standoff: 6 }, type: column.log ? "log" : "linear", range: column.log ? range.map(Math.log10) : [...range] };
  if (column.labels) {
    axis.tickvals = evenly(Array.from(column.labels.keys()), 20);
    axis.ticktext = axis.tickvals.map((i) => plain(column.labels[i]));
  }
  return styledAxis({ ...axis, fixedrange: false });
}

// One panel. `across` and `up` each have a column, its range and the name of its axis.
function panelTraces(across, up, groups, { count, scale, hovered }) {
  const isInView = (row) => [across, up].every(({ column, range }) => column.values[row] >= range[0] && column.values[row] <= range[1]);
  const trace = (rows, marker) => ({
    xaxis: across.axis, yaxis: up.axis, mode: "markers", marker, customdata: rows, hoverinfo: "text",
    x: rows.map((row) => across.column.values[row]), y: rows.map((row) => up.column.values[row]),
    text: rows.map((row) => hoverText(row, hovered)), unselected: { marker: { opacity: 1 } },
  });
  const special = marks(), size = groups.front.length > 300 ? 5 : 8;
  // Plotly prefers a small marker under the pointer, so those close to the front do not respond.
  const cellOf = (row) => [across, up].reduce((cell, { column, range }) => 4 * CELLS * cell + Math.floor((CELLS * (column.values[row] - range[0])) / (range[1] - range[0])), 0);
  const frontCells = new Set(groups.front.filter(isInView).map(cellOf));
  const isByTheFront = (row) => NEIGHBOURS.some((offset) => frontCells.has(cellOf(row) + offset));
  const traces = Object.entries(groups).filter(([, rows]) => rows.length).flatMap(([style, rows]) => {
    const isListed = style === "front" || style === "outside" || view.scope >= (style === "dominated" ? DOMINATED : INFEASIBLE);
    const kept = evenly(rows.filter(isInView), markersFor(style, count));
    const marker = { color: COLOURS[style], size: scale * (isListed ? size : 4.5) };
    if (isListed) return [trace(kept, marker)];
    return [{ ...trace(kept.filter(isByTheFront), marker), hoverinfo: "skip" }, trace(kept.filter((row) => !isByTheFront(row)), marker)];
  }).filter(({ x }) => x.length);
  const each = (name) => special.map((mark) => mark[name]), isOpen = (mark) => mark.symbol.endsWith("open");
  return [...traces, trace(each("row"), {
    symbol: each("symbol"), color: each("color"), size: each("size").map((size) => scale * size), opacity: 1,
    line: { color: COLOURS.ink, width: special.map((mark) => (isOpen(mark) ? 2.5 : 0.7)) },
  })];
}

function drawScatter(shown, groups) {
  const [across, up] = [["x", view.across], ["y", view.up]].map(([axis, key]) => {
    const column = run.byKey.get(key);
    return { axis, column, range: rangeOf(column, shown) };
  });
  const hovered = [...new Set([across.column, up.column, ...run.objectives.slice(0, MAX_PAIRED)])].filter((column) => column !== run.number);
  draw("scatter", panelTraces(across, up, groups, { count: MAX_MARKERS, scale: 1, hovered }), {
    xaxis: axisFor(across.column, across.range, 60), yaxis: axisFor(up.column, up.range, 44), dragmode: DRAG,
    height: run.objectives.length > 2 ? 340 : 420,
  });
  const isOutside = (row) => [across, up].some(({ column, range }) => column.values[row] < range[0] || column.values[row] > range[1]);
  const hidden = Object.values(groups).flat().filter(isOutside).length;
  const start = run.starts.some(isOutside) ? `, including the ${run.startName.toLowerCase()}` : "";
  byId("scatter-note").textContent = [
    hidden ? `Outside this view: ${counted(hidden, "design")}${start}. Zoom to everything to see them.` : "",
    crowdingNote(groups, MAX_MARKERS),
  ].join(" ");
}

// The lower triangle of a matrix, or one row for three objectives. Returns each axis's column, by its name.
function drawPairs(shown, groups) {
  const columns = run.objectives.slice(0, MAX_PAIRED), ranges = columns.map((column) => rangeOf(column, shown));
  const pairs = columns.flatMap((_, j) => columns.slice(0, j).map((_, i) => [i, j]));
  const inRow = columns.length === 3, side = columns.length - 1, axes = new Map(), layout = { dragmode: DRAG };
  const slot = (k, count, gap) => [k / count + (k ? gap / 2 : 0), (k + 1) / count - (k < count - 1 ? gap / 2 : 0)];
  const axis = (letter, k, objective, domain, anchor) => {
    const name = letter + (k ? k + 1 : ""), column = columns[objective];
    axes.set(name, column);
    layout[`${letter}axis${name.slice(1)}`] = { ...axisFor(column, ranges[objective], side > 4 ? 14 : 26), domain, anchor, nticks: side > 3 ? 4 : 6 };
    return { axis: name, column, range: ranges[objective] };
  };
  const style = { count: Math.max(MAX_PAIR_MARKERS / pairs.length, MIN_PAIR_MARKERS), scale: side > 3 ? 0.55 : 0.8 };
  const traces = pairs.flatMap(([i, j], k) => {
    const suffix = k ? k + 1 : "", left = k * 0.36;
    const across = inRow ? axis("x", k, i, [left, Math.min(left + 0.28, 1)], `y${suffix}`) : axis("x", i, i, slot(i, side, 0.02), `y${side}`);
    const up = inRow ? axis("y", k, j, [0, 1], `x${suffix}`) : axis("y", j - 1, j, slot(side - j, side, 0.02), "x");
    return panelTraces(across, up, groups, { ...style, hovered: inRow ? columns : [columns[i], columns[j]] });
  });
  const others = run.objectives.length > MAX_PAIRED ? `These are the first ${MAX_PAIRED} objectives; the next plot shows any two.` : "";
  byId("pairs-note").textContent = `${others} ${crowdingNote(groups, style.count)}`;
  byId("pairs").style.minWidth = `${inRow ? 720 : 100 * side + 60}px`;
  draw("pairs", traces, { ...layout, height: inRow ? 300 : Math.max(190 * Math.min(side, 3), 112 * side) });
  return axes;
}

function drawKey(groups) {
  const names = { front: run.objectives.length > 1 ? "Front" : "Best", dominated: run.objectives.length > 1 ? "Dominated: another beats it" : "Feasible", infeasible: view.scope === FAILED ? "Infeasible or failed" : "Violates a constraint", outside: "Outside the limits" };
  const styles = Object.keys(names).filter((style) => groups[style].length).map((style) => ({ name: names[style], glyph: "●", color: COLOURS[style] }));
  const entries = new Map([...styles, ...marks()].map((entry) => [entry.name, entry]));
  byId("key").replaceChildren(...[...entries.values()].map(({ name, glyph, color }) => element("li", {}, element("i", { style: `color: ${color}` }, glyph), name)));
}
