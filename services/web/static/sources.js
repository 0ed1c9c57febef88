// What `relocate`, `spectra`, `mechanisms` and `stress` have found.
import { api, count, el, empty, eventLink, facts, fixed, note, panel, table, templateLink } from "./dom.js";
import { map, unwrapped } from "./map.js";
import { axis, BLUE, dots, GREY, INK, LEGEND, line, ORANGE, plot, RED } from "./plots.js";

const none = (command) => empty(["None yet. ", el("code", {}, `quakesift ${command}`), " finds them."]);

export async function sources({ project }) {
  const { mechanisms, planes, spectra, scalings, stress } = await api("/api/sources");
  const places = dots(mechanisms.map((one) => unwrapped(project, one.longitude)), mechanisms.map((one) => one.latitude), {
    text: mechanisms.map((one) => `Template ${one.template_id}, quality ${one.quality}`),
    hoverinfo: "text",
    customdata: mechanisms.map((one) => `#/template/${one.template_id}`),
  });
  const good = mechanisms.filter((one) => one.quality <= "C");
  return [
    panel("Focal mechanisms", "half", mechanisms.length ? [map(project, 400, [places], good), note("Those of quality D are only dots."), table(mechanisms, MECHANISM_COLUMNS)] : none("mechanisms")),
    el(
      "div",
      { class: "half column" },
      panel("Relocated clusters", "", planes.length ? table(planes, PLANE_COLUMNS) : none("relocate")),
      panel("Corner frequencies", "", spectra.length ? corners(spectra, scalings.all) : none("spectra")),
    ),
    ...Object.entries(stress).map(([region, one]) => panel(`Stress: ${region}`, "third", stereonet(one))),
    !Object.keys(stress).length && panel("Stress axes", "", none("stress")),
  ];
}

function corners(spectra, scaling) {
  const absolute = spectra.every((one) => one.moment_nm);
  const trace = dots(spectra.map((one) => (absolute ? one.moment_nm : 10 ** one.relative_log_moment)), spectra.map((one) => one.corner_hz), {
    customdata: spectra.map((one) => `#/event/${one.event_id}`),
  });
  const layout = { xaxis: axis(absolute ? "Moment (N m)" : "Moment, relative to its family", { type: "log", exponentformat: "power", dtick: 1 }), yaxis: axis("Corner (Hz)", { type: "log" }) };
  return [plot(300, [trace], layout), scaling && note(`Exponent ${fixed(scaling.exponent, 2)} (${scaling.interval.join(" to ")}); 1/3 is self-similar.`)];
}

function stereonet(one) {
  const projected = (pairs) => {
    const radius = (plunge) => Math.SQRT2 * Math.sin(((90 - plunge) * Math.PI) / 360);
    return [Math.sin, Math.cos].map((f) => pairs.map(([azimuth, plunge]) => radius(plunge) * f((azimuth * Math.PI) / 180)));
  };
  const axes = [["sigma1", "σ1", RED], ["sigma2", "σ2", ORANGE], ["sigma3", "σ3", BLUE]];
  const traces = [
    line(...projected(Array.from({ length: 73 }, (_, i) => [5 * i, 0])), GREY, { showlegend: false, hoverinfo: "skip" }),
    ...axes.map(([key, , color]) => dots(...projected(one[key].resampled), { showlegend: false, hoverinfo: "skip", marker: { color, size: 3, opacity: 0.4 } })),
    ...axes.map(([key, name, color]) => dots(...projected([[one[key].azimuth, one[key].plunge]]), { name, hoverinfo: "name", marker: { color, size: 12, line: { color: INK, width: 1 } } })),
  ];
  const layout = { ...LEGEND, xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" }, annotations: [{ x: 0, y: 1.07, text: "N", showarrow: false }] };
  const said = Object.fromEntries(axes.map(([key, name]) => [name, `${fixed(one[key].azimuth, 0)}° / ${fixed(one[key].plunge, 0)}°, within ${fixed(one[key].cone_deg, 0)}°`]));
  return [plot(300, traces, layout), facts({ ...said, "Shape ratio": `${fixed(one.shape_ratio, 2)} (${one.shape_ratio_interval.join(" to ")})`, From: `${count(one.mechanisms)} mechanisms, ${one.method}` })];
}

const MECHANISM_COLUMNS = {
  Template: (one) => templateLink(one.template_id),
  "Strike / dip / rake": (one) => one.plane.map((angle) => fixed(angle, 0)).join(" / "),
  Class: (one) => one.kaverina,
  Quality: (one) => `${one.quality}, ± ${fixed(one.error_deg, 0)}°`,
  Polarities: (one) => one.polarities,
};
const PLANE_COLUMNS = {
  Events: (one) => eventLink(one.cluster, count(one.events)),
  Centre: (one) => `${fixed(one.latitude, 4)}, ${fixed(one.longitude, 4)}, ${fixed(one.depth_km, 1)} km`,
  Length: (one) => `${fixed(one.length_km, 2)} km`,
  "Strike / dip": (one) => (one.planarity > 0.8 ? `${fixed(one.strike_deg, 0)} / ${fixed(one.dip_deg, 0)}` : "no plane"),
  Planarity: (one) => fixed(one.planarity, 2),
};
