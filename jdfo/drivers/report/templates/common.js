// The run's data, the reader's choices, and what all the views share.

const FRONT = 0, DOMINATED = 1, INFEASIBLE = 2, FAILED = 3;  // the kinds of design, as in designs.py
const COLOURS = {
  front: "#14599c", dominated: "#9aa5b3", infeasible: "#e3a3a3", outside: "#dfe3e9", ink: "#1c2430",
  selected: "#e8710a", compared: "#9560c9", knee: "#f2b705", start: "#2a9d4b", limit: "#14599c22",
};
const ROLES = { objective: "Objectives", constraint: "Constrained outputs", variable: "Variables", recorded: "Other outputs" };
const MAX_LABEL = 28;
const PLOT_CONFIG = { displayModeBar: false, responsive: true, typesetMath: false, doubleClick: false, showTips: false };
// On a touch screen, a drag must scroll the page.
const DRAG = matchMedia("(pointer: coarse)").matches ? false : "select";

let run;  // see `decoded`
const view = {
  limits: new Map(),  // by a column's key: {low, high}, or {excluded}, a set of labels
  scope: null,  // designs of this kind and of the better ones are listed
  selected: null, compared: null,  // rows
  across: null, up: null, zoom: "listed", log: false, sort: null, descending: false, page: 0,
};

const byId = (id) => document.getElementById(id);

// Strings among the children become text, never markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function floats(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

// `columns` are those of front.csv. `shown` has them in the order of the page, after the evaluations' numbers.
function decoded(data) {
  const withValues = (column) => column && { ...column, values: floats(column.values) };
  const columns = data.columns.map((column) => ({ ...withValues(column), key: `column ${column.name}` }));
  const number = { name: "Evaluation", key: "number", role: "number", values: floats(data.numbers) };
  const withRole = (role) => columns.filter((column) => column.role === role);
  const kinds = floats(data.kinds), shown = [number, ...Object.keys(ROLES).flatMap(withRole)];
  return {
    ...data, columns, number, kinds, shown, rows: Array.from(kinds.keys()), objectives: withRole("objective"),
    variables: withRole("variable"), byKey: new Map(shown.map((column) => [column.key, column])),
    reasons: withValues(data.reasons), folders: withValues(data.folders),
  };
}

function meets(column, limit, row) {
  const value = column.values[row];
  return column.labels ? !limit.excluded.has(column.labels[value]) : value >= limit.low && value <= limit.high;
}

const isSet = (limit) => (limit.excluded ? limit.excluded.size > 0 : limit.low > -Infinity || limit.high < Infinity);
const noLimit = (column) => (column.labels ? { excluded: new Set() } : { low: -Infinity, high: Infinity });

// The rows of the scope, those of them that meet the limits, and a test of the limits for any row.
function filtered() {
  const limits = [...view.limits].filter(([, limit]) => isSet(limit)).map(([key, limit]) => [run.byKey.get(key), limit]);
  const within = (row) => limits.every(([column, limit]) => meets(column, limit, row));
  const inScope = run.rows.filter((row) => run.kinds[row] <= view.scope);
  return { inScope, listed: inScope.filter(within), within, isLimited: limits.length > 0 };
}

// From a drag. An end beyond all the designs is no limit, and the others keep few digits.
function limitTo(column, ends, rows) {
  const [low, high] = [Math.min(...ends), Math.max(...ends)], [least, most] = extent(column, rows);
  if (column.labels) {
    view.limits.set(column.key, { excluded: new Set(column.labels.filter((_, i) => i < low || i > high)) });
    return;
  }
  const rounded = (value) => {
    const digits = 3 + Math.ceil(Math.log10(Math.abs(value) / (high - low)));
    return Number(value.toPrecision(Math.min(Math.max(digits || 3, 3), 17)));
  };
  view.limits.set(column.key, { low: low < least ? -Infinity : rounded(low), high: high > most ? Infinity : rounded(high) });
}

// The least and the greatest finite value; [Infinity, -Infinity] if there is none.
function extent(column, rows) {
  let least = Infinity, most = -Infinity;
  for (const row of rows) {
    const value = column.values[row];
    if (Number.isFinite(value)) [least, most] = [Math.min(least, value), Math.max(most, value)];
  }
  return [least, most];
}

function evenly(rows, count) {
  if (rows.length <= count) return rows;
  return Array.from({ length: count }, (_, i) => rows[Math.round((i * (rows.length - 1)) / (count - 1))]);
}

function numberText(value, digits = 5) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "" : value > 0 ? "∞" : "-∞";
  if (Number.isInteger(value) && Math.abs(value) < 1e7) return String(value);
  const size = Math.abs(value), rounded = Number(value.toPrecision(digits));
  return size < 1e-3 || size >= 1e7 ? rounded.toExponential() : String(rounded);
}

const cellText = (column, row, digits) => (column.labels ? column.labels[column.values[row]] : numberText(column.values[row], digits));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const kindOf = (row) => [...(run.objectives.length > 1 ? ["on the front", "dominated"] : ["best", "feasible"]), "infeasible", "failed"][run.kinds[row]];
const nameOf = (row) => (Number.isNaN(run.number.values[row]) ? "Known point" : `Evaluation ${run.number.values[row]}`);

// Plotly reads tags and entities in any text.
function plain(text, length = MAX_LABEL) {
  const short = text.length > length ? `${text.slice(0, length - 1)}…` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function hoverText(row, columns) {
  return [nameOf(row), ...columns.map((column) => `${plain(column.name)}: ${plain(cellText(column, row))}`)].join("<br>");
}

function styledAxis(axis = {}) {
  return { gridcolor: "#eef0f3", linecolor: "#b9c0ca", showline: true, zeroline: false, automargin: true, fixedrange: true, exponentformat: "e", minexponent: 6, minorloglabels: "complete", ...axis };
}

function draw(id, data, layout) {
  const common = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: COLOURS.ink }, showlegend: false,
    margin: { l: 10, r: 10, t: 10, b: 10 }, hovermode: "closest", dragmode: false, height: 300, selections: [],
    selectdirection: "d", hoverlabel: { bgcolor: "#fff", font: { color: COLOURS.ink } }, paper_bgcolor: "#fff0",
    plot_bgcolor: "#fff0",
  };
  Plotly.react(id, data, { ...common, ...layout }, PLOT_CONFIG);
}

// `onDrag` gets the dragged range of each axis, by the axis's name.
function listen(id, onDrag) {
  byId(id).on("plotly_click", ({ points }) => {
    if (Number.isInteger(points[0].customdata)) change({ selected: points[0].customdata });
  });
  byId(id).on("plotly_selected", (event) => {
    if (!event?.range) return;
    onDrag(event.range);
    setTimeout(() => change({ page: 0 }, true));  // once Plotly has finished with the drag
  });
}
