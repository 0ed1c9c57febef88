// The duty view: the network response, the newest events, and whether all is well.
import { api, count, duration, el, empty, EVENT_COLUMNS, link, magnitude, moment, note, panel, table, tile } from "./dom.js";
import { axis, BLUE, dots, INK, LEGEND, line, ORANGE, plot, RED, redraw } from "./plots.js";

const MOODS = { ok: "good", degraded: "warn", failing: "bad" };
const LATE_S = 60;

export async function live({ project, every }) {
  const first = await api("/api/live");
  if (!first.daemon) {
    const text = ["This server only shows the catalogue; ", el("code", {}, "quakesift run"), " has the live view. "];
    return [panel("No daemon runs here", "", note(...text, link("#/catalogue", "Open the catalogue")))];
  }
  const [tiles, problems, events, stations] = [el("div", { class: "tiles" }), el("div"), el("div"), el("div")];
  const nothing = empty(project.grid ? "Nothing is searched yet. A first run gathers five minutes of noise." : "This project has no grid, so there is no beam.");
  const chart = plot(260, ...response(first));
  const shown = new Map();

  // A table is only rebuilt when it has changed, and keeps its place.
  function fill(holder, rows, columns, nothing) {
    const [text, top, left] = [JSON.stringify(rows), holder.firstChild?.scrollTop, holder.firstChild?.scrollLeft];
    if (shown.get(holder) === text) return;
    shown.set(holder, text);
    holder.replaceChildren(table(rows, columns, nothing));
    holder.firstChild.scrollTo(left, top);
  }

  function update(state) {
    const { daemon } = state;
    const isWorking = ({ behind_s, coverage }) => behind_s != null && behind_s + daemon.silence_s < LATE_S && (coverage ?? 1) >= 0.5;
    const working = daemon.stations.filter(isWorking).length;
    tiles.replaceChildren(
      tile("Daemon", daemon.status, MOODS[daemon.status], `${count(daemon.templates)} templates`),
      tile("Searched until", daemon.searched_until?.slice(11, 19) ?? "not yet", "", daemon.searched_until?.slice(0, 10)),
      tile("Engine lag", duration(daemon.lag_s), daemon.lag_s > daemon.usual_lag_s && "bad", `usually under ${duration(daemon.usual_lag_s)}`),
      tile("Stations working", `${working} of ${daemon.stations.length}`, working < 0.75 * daemon.stations.length && "bad"),
      tile("Kafka backlog", state.kafka_backlog ?? "no broker", state.kafka_backlog > 10 && "warn"),
    );
    problems.replaceChildren(...daemon.problems.map((text) => el("p", { class: "bad" }, text)));
    problems.hidden = !daemon.problems.length;
    nothing.hidden = Boolean(daemon.response);
    chart.hidden = !daemon.response;
    fill(events, state.events, EVENT_COLUMNS, "No events yet.");
    fill(stations, daemon.stations.map((one) => ({ ...one, works: isWorking(one) })).sort((a, b) => a.works - b.works), STATION_COLUMNS);
  }

  update(first);
  every(2, async () => {
    const state = await api("/api/live");
    const wasHidden = chart.hidden;
    update(state);
    if (!chart.isConnected || chart.hidden) return;
    await redraw(chart, ...response(state));
    if (wasHidden) await Plotly.Plots.resize(chart);
  });
  return [tiles, problems, panel("Network response", "", nothing, chart), panel("Newest events", "most", events), panel("Stations, those in trouble first", "third", stations, note("Latency is by the clock; behind, against the newest record."))];
}

const STATION_COLUMNS = {
  Station: (station) => el("span", { class: station.works ? "" : "bad" }, station.station),
  Latency: (station) => duration(station.latency_s) || "no data",
  Behind: (station) => duration(station.behind_s == null ? null : Math.max(station.behind_s, 0)),
  Coverage: (station) => (station.coverage == null ? "" : `${Math.round(100 * station.coverage)}%`),
};

function response({ daemon, events }) {
  const layout = { ...LEGEND, uirevision: "kept", xaxis: axis("", { type: "date" }), yaxis: axis("Beam score") };
  if (!daemon.response) return [[], layout];
  const { start, step_s, values, thresholds } = daemon.response;
  const times = values.map((_, i) => new Date(Date.parse(start) + 1000 * step_s * i).toISOString());
  const top = 1.08 * Math.max(...values, ...thresholds);
  const marks = (name, color, byBeam) => {
    const own = events.filter((event) => event.time >= start && (event.beam_score != null) === byBeam);
    return dots(own.map((event) => event.time), own.map(() => top), {
      name,
      marker: { symbol: "triangle-down", size: 10, color },
      text: own.map((event) => `${moment(event.time)} ${magnitude(event)}`),
      hoverinfo: "text",
      customdata: own.map((event) => `#/event/${event.event_id}`),
    });
  };
  const traces = [
    line(times, values, INK, { name: "Response", hoverinfo: "skip" }),
    line(times, thresholds, RED, { name: "Threshold", hoverinfo: "skip" }),
    marks("Event", BLUE, true),
    marks("Event by matching alone", ORANGE, false),
  ];
  return [traces, layout];
}
