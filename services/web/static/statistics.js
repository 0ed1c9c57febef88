// A region's statistics, as they were last computed.
import { api, choice, count, duration, el, empty, eventLink, fixed, moment, note, panel, table, templateLink, tile } from "./dom.js";
import { map, unwrapped } from "./map.js";
import { axis, BLUE, dots, GREY, LEGEND, line, ORANGE, plot, RED } from "./plots.js";

export async function statistics({ project, query, every, refresh }) {
  const region = query.get("region") ?? "all";
  const ask = () => api(`/api/statistics?${new URLSearchParams({ region })}`);
  const { statistics: figures, current, history } = await ask();
  const menu = choice("region", project.regions, region);
  menu.addEventListener("change", () => (location.hash = `#/statistics?${new URLSearchParams({ region: menu.value })}`));
  const age = figures?.events > 0 && note(`Until ${moment(figures.time, 19)}, without blasts.`, !current && " Events have changed since; the next round takes them in.");
  const heading = el("div", { class: "row" }, el("label", {}, "Region", menu), age);
  if (!figures) {
    every(3, async () => (await ask()).statistics && refresh());
    return [heading, panel("Statistics", "", empty("Not computed yet. They will appear here: a minute after the start, for a large catalogue."))];
  }
  if (!figures.events) return [heading, panel("Statistics", "", empty("There are no earthquakes in this region."))];
  const mixed = Object.keys(figures.magnitude_types).length > 1;
  const range = (name) => figures.poisson && `Poisson: ${figures.poisson[name].map((value) => fixed(value, 2)).join(" to ")}`;
  return [
    heading,
    el(
      "div",
      { class: "tiles" },
      tile("Earthquakes", count(figures.events), "", `in ${duration(86400 * figures.observed_days)} observed`),
      tile("Completeness", fixed(figures.mc, 2) || "unknown", "", mixed ? el("span", { class: "warn" }, `mixed types: ${Object.keys(figures.magnitude_types).join(", ")}`) : figures.mc_method?.replace("_", " ")),
      tile("b-value", figures.b_value == null ? "unknown" : `${fixed(figures.b_value, 2)} ± ${fixed(figures.b_error, 2)}`, "", figures.b_positive && `b-positive ${fixed(figures.b_positive.value, 2)}`),
      tile("In time", { true: "clustered", false: "no clustering seen", null: "too few events" }[figures.clustered], figures.clustered && "warn"),
      tile("Variation of intervals", fixed(figures.cov, 2) || "unknown", "", range("cov")),
      tile("Fractal dimension", fixed(figures.fractal_dimension, 2) || "unknown", "", range("fractal_dimension")),
    ),
    panel("Frequency and magnitude", "half", frequencies(figures)),
    panel("Clustering of each family", "half", families(project, figures)),
    panel("Clustering in time", "half", inTime(figures, history)),
    panel("Migration", "half", migration(figures)),
    panel("Repeating earthquakes", "", table(figures.repeaters.slice(0, 100), REPEATER_COLUMNS)),
  ];
}

function frequencies({ magnitude_counts: { magnitude, events }, mc, b_value, b_events }) {
  if (!magnitude.length) return empty("There are no magnitudes: they need responses, or a template imported with one.");
  const cumulative = events.map((_, i) => events.slice(i).reduce((sum, value) => sum + value));
  const traces = [dots(magnitude, events, { name: "In each 0.1", marker: { color: GREY } }), dots(magnitude.map((m) => m - 0.05), cumulative, { name: "At or above" })];
  const ends = [mc, magnitude.at(-1)];
  if (b_value != null) traces.push(line(ends, ends.map((m) => b_events * 10 ** (-b_value * (m - mc))), RED, { name: `b = ${fixed(b_value, 2)}` }));
  return plot(340, traces, { ...LEGEND, xaxis: axis("Magnitude"), yaxis: axis("Events", { type: "log", dtick: 1 }) });
}

function families(project, figures) {
  if (!figures.families.length) return empty("No template leads an event.");
  const group = (clustered, color) => {
    const own = figures.families.filter((family) => family.clustered === clustered);
    return dots(own.map((family) => unwrapped(project, family.longitude)), own.map((family) => family.latitude), {
      marker: { color, opacity: 0.75, size: own.map((family) => 5 + 4 * Math.log10(family.events)) },
      text: own.map((family) => `Template ${family.family}: ${count(family.events)} events${family.cov == null ? "" : `, variation ${fixed(family.cov, 2)}, dimension ${fixed(family.fractal_dimension, 2)}`}`),
      hoverinfo: "text",
      customdata: own.map((family) => `#/template/${family.family}`),
    });
  };
  return [map(project, 310, [group(null, GREY), group(false, BLUE), group(true, ORANGE)]), note("Orange: clustered. Blue: not. Grey: under 20 events.")];
}

// From the sliding windows, or else, while the record is shorter than one, from the daemon's bulletins.
function inTime(figures, history) {
  const windows = figures.windows.length > 1 ? figures.windows : history.toReversed().map(({ time, clustering }) => ({ end: time, ...clustering }));
  if (windows.filter((one) => one.cov != null).length < 2) return empty("It takes two windows of 20 events or more. [analysis] window_days sets their length.");
  const times = windows.map(({ end }) => end);
  const traces = [["cov", "Variation", BLUE], ["fractal_dimension", "Fractal dimension", ORANGE]].flatMap(([key, name, color]) => [
    line(times, windows.map((one) => one[key]), color, { name }),
    line(times, windows.map((one) => one.poisson?.[key][1]), color, { name: "Poisson's limit", line: { color, width: 1, dash: "dot" } }),
  ]);
  return plot(300, traces, { ...LEGEND, xaxis: axis("End of the window", { type: "date" }), yaxis: axis("", { rangemode: "tozero" }) });
}

function migration({ distances: { time, metres }, migration: fit }) {
  const traces = [dots(time, metres.map((m) => m / 1000), { marker: { color: BLUE, size: 4, opacity: 0.6 } })];
  const diffusivity = fit?.diffusivity_m2_s;
  const front = (at) => Math.sqrt((4 * Math.PI * diffusivity * (Date.parse(at) - Date.parse(time[0]))) / 1000) / 1000;
  if (diffusivity) traces.push(line(time, time.map(front), RED));
  const said = diffusivity ? `The front has a diffusivity of ${diffusivity.toPrecision(2)} m²/s.` : "The distance does not clearly grow.";
  return [plot(270, traces, { xaxis: axis("", { type: "date" }), yaxis: axis("km from the first events") }), note(said)];
}

const REPEATER_COLUMNS = {
  Template: (one) => templateLink(one.family),
  Events: (one) => count(one.events),
  First: (one) => eventLink(one.event_ids[0], moment(one.start, 19)),
  Last: (one) => moment(one.end, 19),
  "Mean interval": (one) => duration(86400 * one.mean_interval_days),
  "Implied slip (mm a year)": (one) => (one.slip_rate_mm_per_year == null ? "no magnitudes" : count(Number(one.slip_rate_mm_per_year.toPrecision(2)))),
};
