// The limits, the table, the selected design and the downloads.

const PAGE_ROWS = 12, MAX_TABLE_COLUMNS = 200, MAX_CHECKBOXES = 200;

function fillWithColumns(select, columns, chosen, first = []) {
  const options = (role) => columns.filter((column) => column.role === role).map((column) => new Option(column.name, column.key));
  const groups = Object.entries(ROLES).map(([role, label]) => element("optgroup", { label }, ...options(role)));
  select.replaceChildren(...first, ...groups.filter((group) => group.children.length), ...options("number"));
  select.value = chosen;
}

function sideInput(column, limit, side, placeholder) {
  const open = noLimit(column)[side], label = `${side === "low" ? "Least" : "Greatest"} ${column.name}`;
  const input = element("input", { type: "text", placeholder, ariaLabel: label, title: label, value: limit[side] === open ? "" : limit[side] });
  input.onchange = () => {
    // A lone comma is a decimal mark, unless it could also part thousands.
    const text = input.value.trim().replace("−", "-"), value = text ? Number(text.replace(/^(-?0|-?\d*(?!,\d{3}$)),/, "$1.")) : open;
    input.ariaInvalid = Number.isNaN(value);
    input.title = Number.isNaN(value) ? "This is not a number, so it is not applied. Write it like 1250 or 2.5." : label;
    limit[side] = Number.isNaN(value) ? open : value;
    change({ page: 0 });
  };
  return input;
}

function checkbox(limit, label) {
  const box = element("input", { type: "checkbox", checked: !limit.excluded.has(label) });
  box.onchange = () => {
    limit.excluded[box.checked ? "delete" : "add"](label);
    change({ page: 0 });
  };
  return element("label", {}, box, label || "(empty)");
}

function showLimits({ inScope }) {
  for (const column of run.objectives.slice(0, MAX_PAIRED)) view.limits.set(column.key, view.limits.get(column.key) ?? noLimit(column));
  const lines = run.shown.filter((column) => view.limits.has(column.key)).map((column) => {
    const limit = view.limits.get(column.key), [least, most] = extent(column, inScope);
    const hint = (value) => (Number.isFinite(value) ? numberText(value, 3) : "");
    const inputs = column.labels
      ? [element("div", { className: "labels" }, ...column.labels.map((label) => checkbox(limit, label)))]
      : [sideInput(column, limit, "low", hint(least)), sideInput(column, limit, "high", hint(most))];
    return element("div", { className: "limit" }, element("span", {}, column.name), ...inputs);
  });
  byId("limits").replaceChildren(...lines);
  const others = run.shown.filter((column) => !view.limits.has(column.key) && !(column.labels?.length > MAX_CHECKBOXES));
  fillWithColumns(byId("add-limit"), others, "", [new Option("Add a limit on…", "")]);
}

function showCount({ inScope, listed, isLimited }) {
  const all = counted(inScope.length, "design"), meet = listed.length === 1 ? "meets" : "meet";
  byId("count").replaceChildren(element("b", {}, isLimited ? `${listed.length.toLocaleString("en")} of ${all} ${meet} the limits.` : `${all} listed.`));
  byId("clear").disabled = !isLimited;
}

// Missing values come last in either direction.
function sorted(rows) {
  const column = run.byKey.get(view.sort), sign = view.descending ? -1 : 1;
  if (!column) return rows;
  const { values } = column;
  return [...rows].sort((a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]) || sign * (values[a] - values[b]) || a - b);
}

function tagsOf(row) {
  return [...(row === run.knee ? ["knee"] : []), ...(run.starts.includes(row) ? [run.startName.toLowerCase()] : [])];
}

function showTable({ listed }) {
  const rows = sorted(listed), [number, ...columns] = run.shown.slice(0, MAX_TABLE_COLUMNS);
  view.page = Math.max(Math.min(view.page, Math.ceil(rows.length / PAGE_ROWS) - 1), 0);
  const first = view.page * PAGE_ROWS, page = rows.slice(first, first + PAGE_ROWS);
  const heading = (column) => {
    const isSorted = view.sort === column.key, onclick = () => changeTable({ sort: column.key, descending: isSorted && !view.descending, page: 0 });
    const button = element("button", { className: "link", title: `Sort by ${column.name}`, onclick }, isSorted ? (view.descending ? "▼ " : "▲ ") : "", column.name);
    return element("th", { ariaSort: isSorted ? (view.descending ? "descending" : "ascending") : "none" }, button);
  };
  const line = (row) => {
    const select = () => change({ selected: row }), tags = [...tagsOf(row), ...(view.scope > FRONT ? [kindOf(row)] : [])];
    return element(
      "tr", { tabIndex: 0, ariaSelected: row === view.selected, onclick: select, onkeydown: ({ key }) => key === "Enter" && select() },
      element("td", {}, cellText(number, row) || "known"), element("td", { className: "text" }, element("small", {}, tags.join(", "))),
      ...columns.map((column) => element("td", {}, cellText(column, row))),
    );
  };
  byId("table").replaceChildren(
    element("thead", {}, element("tr", {}, heading(number), element("th"), ...columns.map(heading))),
    element("tbody", {}, ...page.map(line)),
  );
  byId("rows-shown").textContent = rows.length ? `${first + 1} to ${first + page.length} of ${rows.length.toLocaleString("en")}` : "No design meets the limits.";
  byId("previous").disabled = !first;
  byId("next").disabled = first + PAGE_ROWS >= rows.length;
  Object.assign(byId("download-listed"), { textContent: `Download ${counted(rows.length, "design")} as CSV`, disabled: !rows.length });
}

// How the selected design differs from the compared one.
function difference(column) {
  const [value, other] = [view.selected, view.compared].map((row) => column.values[row]), step = value - other;
  if (column.labels || !Number.isFinite(step) || !step) return element("td");
  const sign = step > 0 ? "+" : "−", isRatio = value > 0 && other > 0;
  const text = !isRatio ? sign + numberText(Math.abs(step), 3) : value < 2 * other ? `${sign}${numberText(Math.abs((100 * step) / other), 3)}%` : `×${numberText(value / other, 3)}`;
  const verdict = column.role !== "objective" ? "" : step > 0 === column.maximised ? "better" : "worse";
  return element("td", { className: verdict, title: verdict }, text);
}

function showSelected({ within }) {
  const { selected, compared } = view, rows = compared === null || compared === selected ? [selected] : [selected, compared];
  const reason = run.reasons.labels[run.reasons.values[selected]], folder = run.folders?.labels[run.folders.values[selected]];
  const facts = [kindOf(selected), ...tagsOf(selected), ...(within(selected) ? [] : ["outside the limits"])];
  byId("about").replaceChildren(
    element("p", {}, element("b", {}, nameOf(selected)), `: ${facts.join(", ")}.`),
    ...(reason ? [element("p", { className: "worse" }, reason)] : []),
    ...(folder ? [element("p", {}, "Folder: ", element("code", {}, run.folders.parent + folder))] : []),
  );
  const others = [...new Set([...run.starts, run.knee, compared])].filter((row) => row !== null);
  const option = (row) => new Option([nameOf(row), ...tagsOf(row), ...(run.kinds[row] > DOMINATED ? [kindOf(row)] : [])].join(", "), row);
  byId("compare").replaceChildren(...others.map(option), new Option("nothing", ""));
  byId("compare").value = compared ?? "";
  const cell = (column, row) => element("td", column.labels ? { className: "label" } : { title: column.values[row] }, cellText(column, row, 6));
  const line = (column) => element("tr", {}, element("th", {}, column.name), ...rows.map((row) => cell(column, row)), ...(rows[1] === undefined ? [] : [difference(column)]));
  const group = ([role, title]) => {
    const lines = run.shown.filter((column) => column.role === role).map(line);
    return lines.length ? [element("tr", { className: "group" }, element("th", { colSpan: 4 }, title)), ...lines] : [];
  };
  const headings = ["", "Selected", "Compared", "Change"].slice(0, 2 * rows.length).map((text) => element("th", {}, text));
  byId("selected").replaceChildren(element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...Object.entries(ROLES).flatMap(group)));
}

// With the columns of front.csv and every digit. Text was escaped when the page was written.
function download(rows, name) {
  const cell = ({ labels, cells, values, role }, row) => {
    const value = values[row];
    if (labels) return cells[value] ?? labels[value];
    if (Number.isNaN(value)) return role === "number" ? "" : "nan";
    return Number.isFinite(value) ? String(value) : value > 0 ? "inf" : "-inf";
  };
  const lines = [run.columns.map((column) => column.header), ...rows.map((row) => run.columns.map((column) => cell(column, row)))];
  const href = URL.createObjectURL(new Blob(lines.map((cells) => `${cells.join(",")}\n`), { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
