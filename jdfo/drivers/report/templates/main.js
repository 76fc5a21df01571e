// Connecting the views, and following a run that goes on.

const POLL_MILLISECONDS = 2000;

let pairAxes, parallel, isPressed = false;

// Redraws every view. The limits' inputs are left alone while the reader types in them.
function change(changes, withLimits = false) {
  Object.assign(view, changes);
  for (const column of run.shown.filter(({ role, labels }) => role !== "variable" && role !== "number" && !labels)) {
    column.log = view.log && extent(column, run.rows)[0] > 0;
  }
  const shown = filtered(), groups = layers(shown);
  if (withLimits) showLimits(shown);
  showCount(shown);
  showTable(shown);
  showSelected(shown);
  drawKey(groups);
  if (byId("pairs")) pairAxes = drawPairs(shown, groups);
  drawScatter(shown, groups);
  parallel = drawParallel(shown);
}

function changeTable(changes) {
  Object.assign(view, changes);
  showTable(filtered());
}

function connect() {
  const onChange = (id, changes, withLimits) => (byId(id).onchange = ({ target }) => change(changes(target.value), withLimits));
  const onClick = (id, action) => (byId(id).onclick = action);
  for (const id of ["across", "up", "zoom"]) onChange(id, (value) => ({ [id]: value }));
  onChange("scope", (value) => ({ scope: Number(value), page: 0 }), true);
  onChange("compare", (value) => ({ compared: value === "" ? null : Number(value) }));
  onChange("add-limit", (key) => ({ limits: view.limits.set(key, noLimit(run.byKey.get(key))) }), true);
  onClick("log", ({ target }) => change({ log: target.checked }));
  onClick("clear", () => change({ limits: new Map(), page: 0 }, true));
  onClick("previous", () => changeTable({ page: view.page - 1 }));
  onClick("next", () => changeTable({ page: view.page + 1 }));
  onClick("keep", () => change({ compared: view.selected }));
  onClick("download-listed", () => download(sorted(filtered().listed), "designs.csv"));
  onClick("download-selected", () => download([view.selected], `${nameOf(view.selected).toLowerCase().replace(" ", "-")}.csv`));
  const limit = (column, ends) => limitTo(column, ends, filtered().inScope);
  listen("scatter", ({ x, y }) => [[view.across, x], [view.up, y]].forEach(([key, ends]) => limit(run.byKey.get(key), ends)));
  listen("parallel", (ranges) => limitParallel(parallel, ranges, filtered().inScope));
  if (byId("pairs")) listen("pairs", (ranges) => Object.entries(ranges).forEach(([axis, ends]) => limit(pairAxes.get(axis), ends)));
}

// The reader's choices carry over from an `earlier` version of the page, as far as they still apply.
function startViews(earlier) {
  const sameAs = (row) => run.rows.find((other) => run.variables.every((column, i) => column.values[other] === earlier.variables[i]?.values[row]));
  const carried = (row, usual, now) => (!earlier?.rows.length || row === usual(earlier) ? now : row === null ? null : sameAs(row) ?? now);
  const best = run.kinds.reduce((a, b) => Math.min(a, b)), [first, second] = run.objectives;
  const usualScope = best === FRONT && !second ? DOMINATED : best;
  for (const [key, limit] of view.limits) {
    if (!run.byKey.has(key) || !run.byKey.get(key).labels !== !limit.excluded) view.limits.delete(key);
  }
  if (view.scope === null || view.scope === earlier.usualScope || view.scope < best) view.scope = usualScope;
  if (!run.byKey.has(view.across) || !run.byKey.has(view.up)) {
    [view.across, view.up] = (best === FAILED ? [run.number, run.variables[0]] : !second ? [run.number, first] : run.objectives.length > 2 ? [first, run.variables[0]] : [first, second]).map((column) => column.key);
  }
  if (!second && view.sort === null) Object.assign(view, { sort: first.key, descending: first.maximised });
  run.usualScope = usualScope;
  fillWithColumns(byId("across"), run.shown, view.across);
  fillWithColumns(byId("up"), run.shown, view.up);
  for (const option of byId("scope").options) option.disabled = Number(option.value) < best;
  [byId("scope").value, byId("zoom").value, byId("log").checked] = [view.scope, view.zoom, view.log];
  change({
    selected: carried(view.selected, (data) => data.first, run.first),
    compared: carried(view.compared, (data) => data.starts[0] ?? null, run.starts[0] ?? null),
  }, true);
  connect();
}

function start(data) {
  const earlier = run;
  run = decoded(data);
  if (run.rows.length) startViews(earlier);
  for (const [id, { data: traces, layout }] of Object.entries(run.charts)) {
    draw(id, traces, { ...layout, xaxis: styledAxis(layout.xaxis), yaxis: styledAxis(layout.yaxis) });
  }
}

// `jdfo report --watch` writes a script beside the page that calls this.
function jdfoUpdate(body, data) {
  if (data.stamp === run.stamp || isPressed || document.activeElement.matches("input[type=text]")) return;
  const page = byId("page"), top = scrollY;
  page.style.minHeight = `${page.offsetHeight}px`;
  page.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  page.innerHTML = body;
  start(data);
  page.style.minHeight = "";
  scrollTo(scrollX, top);
}

function poll() {
  if (!run.updates) return;
  const script = element("script", { src: `./${encodeURIComponent(run.updates)}?${Date.now()}` });
  script.onload = script.onerror = () => {
    script.remove();
    setTimeout(poll, POLL_MILLISECONDS);
  };
  document.head.append(script);
}

addEventListener("pointerdown", () => (isPressed = true), true);
for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => (isPressed = false));
start(JSON.parse(byId("data").textContent));
setTimeout(poll, POLL_MILLISECONDS);
