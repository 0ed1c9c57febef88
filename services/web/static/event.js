// One event: its waveforms, what is known of it, and the operator's verdict.
import { api, choice, el, empty, EVENT_COLUMNS, facts, fixed, link, magnitude, moment, note, panel, table, templateLink } from "./dom.js";
import { beachball, map, unwrapped } from "./map.js";
import { dots, RED, section } from "./plots.js";

const LOCATED_BY = { beam: "the beam", template: "its template", picks: "picks", double_difference: "double differences" };

export async function event({ project, id, query, refresh }) {
  const [one, records] = await Promise.all([api(`/api/events/${id}`), api(`/api/events/${id}/waveforms?stations=${Number(query.get("stations") ?? 8)}`)]);
  const here = dots([unwrapped(project, one.longitude)], [one.latitude], { hoverinfo: "skip", marker: { symbol: "star", size: 16, color: RED } });
  const state = one.retracted ? (one.status === "rejected" ? "rejected" : "retracted") : `${one.event_type}, ${one.status}`;
  return [
    el("h1", {}, `${moment(one.time)} ${magnitude(one)} `, el("span", { id: "state", class: one.retracted ? "bad" : "note" }, state)),
    waveforms(one, records),
    el(
      "div",
      { class: "third column" },
      panel("Verdict", "", verdict(project, one, refresh)),
      panel("Origin and size", "", summary(one)),
      one.mechanism && panel(one.mechanism.inherited ? "Mechanism, inherited from its template" : "Mechanism", "", mechanism(one.mechanism)),
      panel("Map", "", map(project, 260, [here])),
    ),
    panel("Revisions", "", table(one.revisions.toReversed(), REVISION_COLUMNS)),
    panel("Detections, the leading one first", "", table(one.detections, DETECTION_COLUMNS)),
  ];
}

function waveforms(one, records) {
  if (!records.channels.length) return panel("Waveforms", "most", empty("They are in neither the spool nor the archive."));
  const stations = new Set(records.channels.map(({ channel }) => channel.split(".", 2).join())).size;
  const more = stations < records.stations && link(`#/event/${one.event_id}?stations=100`, `Show all ${records.stations} stations.`);
  const overlay = records.template ? ["Template ", templateLink(records.template.id), `, version ${records.template.version}, is drawn on top, with each channel's correlation on the right. `] : ["No template matched. "];
  const label = ({ channel, distance_km }) => `${channel.split(".")[1]} ${channel.split(".")[3]} ${fixed(distance_km, 1)} km`;
  return panel(`Waveforms, ${records.band_hz.join(" to ")} Hz, each at its own scale`, "most", note(...overlay, more), section(records.channels, records.rate_hz, records.start_s, label));
}

function summary(one) {
  const [origin, { spectrum }] = [one.origins.at(-1), one];
  const error = (km) => (km == null ? "" : ` ± ${km < 0.1 ? `${fixed(1000 * km, 0)} m` : `${fixed(km, 1)} km`}`);
  const sizes = one.magnitudes.map((m) => el("div", {}, `${m.type} ${fixed(m.value, 2)} ± ${fixed(m.error, 2)}, ${m.stations} stations${m.method === "family" ? ", relative to its family" : ""}`));
  return facts({
    Id: one.event_id,
    Epicentre: `${fixed(one.latitude, 4)}, ${fixed(one.longitude, 4)}${error(one.horizontal_error_km)}`,
    Depth: `${fixed(one.depth_km, 2)} km${error(one.depth_error_km)}`,
    Warning: one.grid_edge && el("span", { class: "warn" }, `on the grid's ${one.grid_edge}: do not trust its place`),
    "Located by": LOCATED_BY[one.located_by] + (one.location_note ? `; ${one.location_note}` : ""),
    Fit: origin && `rms ${fixed(origin.rms_s, 3)} s, gap ${fixed(origin.gap_deg, 0)}°, ${origin.phases} phases`,
    Magnitude: sizes.length ? sizes : `none: ${one.magnitude_note}`,
    "Relative size": fixed(one.relative_size, 2),
    Corner: spectrum && (spectrum.note || `${spectrum.corner_hz} Hz`),
    "Stress drop": spectrum?.stress_drop_mpa && `${spectrum.stress_drop_mpa} MPa`,
    Data: `${one.stations} stations, ${one.channels} channels`,
  });
}

export function mechanism(one) {
  const plane = (angles) => angles.map((angle) => fixed(angle, 0)).join(" / ");
  const ball = el("img", { src: beachball(one.plane, 160), width: 80, alt: "Beachball" });
  return el("div", { class: "row" }, ball, facts({ Planes: `${plane(one.plane)} and ${plane(one.other_plane)}`, Class: one.kaverina, Quality: `${one.quality}, ± ${fixed(one.error_deg, 0)}°`, From: `${one.polarities} polarities, ${one.ratios} ratios` }));
}

function verdict(project, one, refresh) {
  const said = one.note && el("p", { id: "note" }, `Note: ${one.note}`);
  if (project.writes === "refused") return [said, note("This server is read-only: it listens beyond loopback and has no token.")];
  if (one.retracted && one.status === "automatic") return note("Its detections are gone, or belong to another event now.");
  const type = choice("type", project.verdicts.filter((word) => word !== "noise"), one.event_type);
  const text = el("input", { name: "note", maxlength: 1000, value: one.note });
  const token = project.writes === "token" && el("input", { name: "token", type: "password", class: "time", value: sessionStorage.getItem("token") });
  const failure = el("p", { class: "bad", role: "alert" });
  async function send(verdict) {
    if (token) sessionStorage.setItem("token", token.value);
    const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token.value.trim()}` }) };
    const body = JSON.stringify({ verdict, note: text.value });
    await api(`/api/events/${one.event_id}/verdict`, { method: "POST", headers, body }).then(refresh, (error) => (failure.textContent = error.message));
  }
  const controls = [
    el("label", { class: "wide" }, "Note", text),
    token && el("label", {}, "Token", token),
    el("label", {}, "Type", type),
    el("button", { class: "main", click: () => send(type.value) }, "Confirm"),
    el("button", { click: () => send("noise") }, "Reject as noise"),
  ];
  return [said, el("div", { class: "row" }, controls), failure];
}

const REVISION_COLUMNS = {
  "No.": (one) => one.revision,
  Time: (one) => one.time.slice(11, 22),
  Place: (one) => `${fixed(one.latitude, 4)}, ${fixed(one.longitude, 4)}, ${fixed(one.depth_km, 2)} km`,
  "Located by": (one) => LOCATED_BY[one.located_by],
  Size: EVENT_COLUMNS.Size,
  State: (one) => (one.retracted ? "retracted" : `${one.event_type}, ${one.status}`),
};
const DETECTION_COLUMNS = {
  Time: (one) => one.time.slice(11, 22),
  By: (one) => (one.template_id ? ["template ", templateLink(one.template_id)] : "beam"),
  Score: (one) => fixed(one.score, 2),
  Threshold: (one) => fixed(one.threshold, 2),
  Place: (one) => `${fixed(one.latitude, 4)}, ${fixed(one.longitude, 4)}, ${fixed(one.depth_km, 2)} km`,
};
