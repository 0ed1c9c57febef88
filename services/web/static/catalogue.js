// The catalogue: filters, map, sections, time, and the list.
import { api, choice, count, el, empty, EVENT_COLUMNS, fixed, link, moment, note, pagedTable, panel } from "./dom.js";
import { map, unwrapped } from "./map.js";
import { axis, BLUE, dots, plot } from "./plots.js";

export async function catalogue({ project, query }) {
  const asked = Promise.all([api(`/api/overview?${query}`), api(`/api/events?${query}`), api("/api/sources")]);
  const [overview, page, { mechanisms }] = await asked.catch((error) => [error, null, {}]);
  const form = filters(project, query);
  if (overview instanceof Error) return [panel("Filters", "", form, el("p", { class: "bad", role: "alert" }, overview.message))];
  if (!overview.events) return [panel("Filters", "", form), panel("No events", "", empty(query.size ? "None passes these filters." : "The catalogue is empty so far."), map(project, 420, []))];

  const { points, rate } = overview;
  const sizes = points.relative_size ?? points.magnitude;
  const known = sizes.filter((size) => size != null);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const common = {
    customdata: points.event_id.map((id) => `#/event/${id}`),
    text: points.time.map((time, i) => `${moment(time)}<br>size ${fixed(sizes[i], 1)}, ${fixed(points.depth_km[i], 1)} km, ${points.event_type[i]}`),
    hoverinfo: "text",
  };
  const marker = (more) => ({
    size: sizes.map((size) => (size == null ? 4 : 4 + (12 * (size - least)) / Math.max(most - least, 2))),
    symbol: points.event_type.map((type) => (type === "earthquake" ? "circle" : "x")),
    color: BLUE,
    opacity: 0.6,
    line: { width: 0 },
    ...more,
  });
  const byDepth = { color: points.depth_km, colorscale: "Viridis", reversescale: true, opacity: 0.8, colorbar: { title: { text: "km" }, thickness: 10 } };
  const longitudes = points.longitude.map((longitude) => unwrapped(project, longitude));
  const depths = (x, title) => plot(230, [dots(x, points.depth_km, { ...common, marker: marker() })], { xaxis: axis(title), yaxis: axis("Depth (km)", { autorange: "reversed" }) });
  const width = Date.parse(rate.edges[1]) - Date.parse(rate.edges[0]);
  const bars = { type: "bar", x: rate.edges.slice(0, -1), y: rate.events, offset: 0, width, marker: { color: BLUE } };
  const drawn = points.time.length < overview.events ? ` The plots show the largest and a sample, ${count(points.time.length)} in all; the rate counts every one.` : "";
  const download = (ending, text) => link(`/api/events.${ending}?${new URLSearchParams({ orderby: "time-asc", ...Object.fromEntries(query) })}`, text);
  const shown = new Set(points.template_id);
  return [
    panel(`${count(overview.events)} event${overview.events === 1 ? "" : "s"}`, "", form, note("Download as ", download("csv", "CSV"), " or ", download("xml", "QuakeML"), ". Click a point to open its event.", drawn)),
    panel("Map", "half", map(project, 460, [dots(longitudes, points.latitude, { ...common, marker: marker(byDepth) })], mechanisms.filter((one) => one.quality <= "C" && shown.has(one.template_id)).slice(0, 50))),
    panel("Depth sections", "half", depths(longitudes, "Longitude (°)"), depths(points.latitude, "Latitude (°)")),
    panel(points.relative_size ? "Relative size against time; most have no magnitude" : "Magnitude against time", "half", plot(240, [dots(points.time, sizes, { ...common, marker: marker() })], { xaxis: axis("", { type: "date" }), yaxis: axis(points.relative_size ? "Log amplitude (counts)" : "Magnitude") })),
    panel(`Events per ${rate.unit}`, "half", plot(240, [bars], { xaxis: axis("", { type: "date" }), yaxis: axis("Events") })),
    panel("List", "", pagedTable(page, "events", EVENT_COLUMNS)),
  ];
}

function filters(project, query) {
  const input = (name, placeholder, kind) => el("input", { name, placeholder, "aria-label": name, class: kind, value: query.get(name) });
  const range = (title, name) => el("label", {}, title, el("span", {}, input(`min${name}`, "from"), input(`max${name}`, "to")));
  const menu = (title, name, values, any) => el("label", {}, title, choice(name, values, query.get(name), any));
  function submit(event) {
    event.preventDefault();
    const given = [...new FormData(event.target)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);
    location.hash = `#/catalogue?${new URLSearchParams(given)}`;
  }
  return el(
    "form",
    { submit },
    el("label", {}, "Time", el("span", {}, input("starttime", "2024-01-31 12:00", "time"), input("endtime", "until", "time"))),
    range("Latitude", "latitude"),
    range("Longitude", "longitude"),
    range("Depth (km)", "depth"),
    range("Magnitude", "magnitude"),
    menu("Type", "eventtype", project.verdicts.filter((type) => type !== "noise"), "any"),
    menu("Led by", "method", ["beam", "match"], "any"),
    el("label", {}, "Template", input("template", "any")),
    menu("Review", "status", ["automatic", "confirmed", "rejected"], "not rejected"),
    menu("Order", "orderby", ["time-asc", "magnitude"], "newest first"),
    el("button", { class: "main" }, "Apply"),
    query.size > 0 && link("#/catalogue", "Clear"),
  );
}
