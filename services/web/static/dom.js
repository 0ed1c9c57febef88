// Building the page. Whatever is not an element goes in as text, never as markup.

export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export const panel = (title, width, ...children) => el("section", { class: width }, el("h2", {}, title), ...children);
export const empty = (text) => el("p", { class: "empty" }, text);
export const note = (...children) => el("p", { class: "note" }, ...children);
export const link = (href, text) => el("a", { href }, text);
export const eventLink = (id, text) => link(`#/event/${encodeURIComponent(id)}`, text);
export const templateLink = (id) => (id == null ? "" : link(`#/template/${id}`, String(id)));
export const tile = (title, value, mood, detail) =>
  el("section", {}, el("span", { class: "note" }, title), el("b", { class: mood }, value), detail);

export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value != null && value !== false && value !== "");
  return el("dl", {}, known.flatMap(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));
}

// `columns` maps each heading to a function of a row.
export function table(rows, columns, nothing = "None.") {
  if (!rows.length) return empty(nothing);
  const head = el("tr", {}, Object.keys(columns).map((name) => el("th", {}, name)));
  const body = rows.map((row) => el("tr", {}, Object.values(columns).map((cell) => el("td", {}, cell(row)))));
  return el("div", { class: "scroll" }, el("table", {}, el("thead", {}, head), el("tbody", {}, body)));
}

// A table that fetches its next page on request.
export function pagedTable(first, key, columns, nothing) {
  const holder = el("div");
  const show = (rows, next) => {
    const more = async () => {
      const page = await api(next);
      const top = holder.firstChild.scrollTop;
      show([...rows, ...page[key]], page.next);
      holder.firstChild.scrollTop = top;
    };
    holder.replaceChildren(table(rows, columns, nothing), next ? el("p", {}, el("button", { click: more }, "More")) : "");
  };
  show(first[key], first.next);
  return holder;
}

export function choice(name, values, chosen, any) {
  const options = values.map((value) => el("option", { value, selected: value === chosen }, value));
  return el("select", { name }, any && el("option", { value: "" }, any), options);
}

export const fixed = (value, digits) => (value == null ? "" : value.toFixed(digits));
export const count = (value) => value.toLocaleString("en");
export const moment = (time, length = 22) => time.slice(0, length).replace("T", " ");
export const magnitude = (event) => (event.magnitude == null ? "" : `${event.magnitude_type} ${fixed(event.magnitude, 1)}`);

export function duration(seconds) {
  if (seconds == null) return "";
  const units = [[31557600, "years"], [86400, "days"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => Math.abs(seconds) >= 2 * size) ?? [1, "s"];
  return `${(seconds / size).toFixed(Math.abs(seconds / size) < 10 ? 1 : 0)} ${unit}`;
}

export const EVENT_COLUMNS = {
  Time: (event) => eventLink(event.event_id, moment(event.time)),
  // Beside magnitudes, a relative size would be taken for one.
  Size: (event) => magnitude(event) || (event.relative_size != null && event.magnitude_note.startsWith("no responses") && `rel. ${fixed(event.relative_size, 1)}`),
  Latitude: (event) => fixed(event.latitude, 4),
  Longitude: (event) => fixed(event.longitude, 4),
  "Depth (km)": (event) => [fixed(event.depth_km, 2), event.grid_edge && el("span", { class: "warn" }, " edge")],
  "Found by": (event) => (event.template_id ? ["template ", templateLink(event.template_id)] : "beam"),
  CC: (event) => fixed(event.cc, 2),
  Type: (event) => event.event_type + (event.status === "automatic" ? "" : `, ${event.status}`),
};

export async function api(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("The server does not answer.");
  });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}
