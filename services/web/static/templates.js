// The library, and one template.
import { api, count, el, empty, EVENT_COLUMNS, facts, fixed, link, moment, note, pagedTable, panel, table, templateLink } from "./dom.js";
import { mechanism } from "./event.js";
import { axis, dots, plot, section } from "./plots.js";

const made = ({ stack }) => (stack ? `${stack.method} stack of ${stack.members}` : "one event");
const place = (one) => `${fixed(one.latitude, 4)}, ${fixed(one.longitude, 4)}, ${fixed(one.depth_km, 2)} km`;
const state = (one) => (one.merged_into ? ["merged into ", templateLink(one.merged_into)] : one.retired ? `retired (${one.retired})` : "in use");

export async function templates() {
  const columns = {
    Id: (one) => templateLink(one.id),
    Kind: (one) => one.kind,
    State: state,
    Matches: (one) => count(one.matches),
    Version: (one) => `${one.version}: ${made(one)}`,
    "First event": (one) => moment(one.time, 19),
    Place: place,
    Channels: (one) => one.channels,
    Label: (one) => one.label,
  };
  const nothing = "The library is empty. Clear events become templates as they are found.";
  return [panel("Templates", "tall", pagedTable(await api("/api/templates"), "templates", columns, nothing))];
}

export async function template({ id }) {
  const [one, members] = await Promise.all([api(`/api/templates/${id}`), api(`/api/events?template=${id}`)]);
  const matches = one.latest_matches;
  const against = (key, title, type) => {
    const customdata = matches.map(({ event_id }) => event_id && `#/event/${event_id}`);
    const trace = dots(matches.map(({ time }) => time), matches.map((match) => match[key]), { customdata });
    return plot(210, [trace], { xaxis: axis("", { type: "date" }), yaxis: axis(title, type) });
  };
  const cut = matches.length < one.matches && note(`The latest ${count(matches.length)} matches.`);
  const lineage = { Version: (v) => v.version, "Made from": made, Gain: (v) => fixed(v.stack?.gain, 2), Channels: (v) => v.channels, Place: place };
  const about = facts({
    State: state(one),
    Kind: one.kind,
    Label: one.label,
    Matches: link(`#/catalogue?template=${one.id}`, count(one.matches)),
    Absorbed: one.absorbed.length > 0 && one.absorbed.flatMap((other) => [templateLink(other), " "]),
    "Scaling exponent": one.scaling && `${fixed(one.scaling.exponent, 2)} (${one.scaling.interval.join(" to ")})`,
  });
  return [
    el("h1", {}, `Template ${one.id} `, el("span", { class: "note" }, `version ${one.version}: ${made(one)}`)),
    panel("Waveforms", "half", section(one.waveforms, one.rate_hz, 0, ({ channel }) => channel)),
    el(
      "div",
      { class: "half column" },
      panel("Lineage", "", about, table(one.versions, lineage)),
      panel("Recurrence times", "", matches.length > 1 ? [against("interval_s", "Seconds since the last", { type: "log", dtick: 1 }), cut] : empty("It has not repeated.")),
      matches.length > 0 && panel("Correlations", "", against("cc", "CC", { range: [0, 1.05] })),
      one.mechanism && panel("Mechanism", "", mechanism(one.mechanism)),
    ),
    panel("Members: the events that it leads", "", pagedTable(members, "events", EVENT_COLUMNS)),
  ];
}
