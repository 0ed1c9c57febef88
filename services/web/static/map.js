// Maps with no tiles, so that they work offline: stations, a scale, and focal mechanisms.
import { axis, dots, GREY, INK, plain, plot } from "./plots.js";

const KM_PER_DEGREE = 111.2;
const RADIANS = Math.PI / 180;

// Longitudes are counted on past 180 where a network lies across that line.
export const unwrapped = (project, longitude) => longitude - 360 * Math.round((longitude - project.stations[0].longitude) / 360);

export function map(project, height, traces, mechanisms = []) {
  const { stations, grid } = project;
  const squeeze = Math.cos(stations[0].latitude * RADIANS);
  const sites = dots(stations.map((site) => unwrapped(project, site.longitude)), stations.map((site) => site.latitude), {
    mode: stations.length > 40 || height < 300 ? "markers" : "markers+text",
    text: stations.map((site) => plain(site.station.replace(/^\./, ""))),
    textposition: "top center",
    textfont: { size: 10 },
    hoverinfo: "text",
    marker: { symbol: "triangle-up", size: 10, color: "white", line: { color: INK, width: 1.5 } },
  });
  const [x0, x1] = (grid?.longitude ?? []).map((longitude) => unwrapped(project, longitude));
  const box = grid ? [{ type: "rect", x0, x1, y0: grid.latitude[0], y1: grid.latitude[1], layer: "below", line: { color: GREY, width: 1, dash: "dot" } }] : [];
  const layout = {
    xaxis: axis("Longitude (°)", { nticks: 6 }),
    yaxis: axis("Latitude (°)", { scaleanchor: "x", scaleratio: 1 / squeeze }),
    shapes: box,
  };
  const balls = mechanisms.map((one) => ({ source: beachball(one.plane), x: unwrapped(project, one.longitude), y: one.latitude }));

  // The scale and the beachballs keep their size on the screen, so they are laid again after a zoom.
  function decorate(element) {
    const [west, east] = element.layout.xaxis.range;
    const fifth = ((east - west) * squeeze * KM_PER_DEGREE) / 5;
    const decade = 10 ** Math.floor(Math.log10(fifth));
    const km = Number((decade * [5, 2, 1].find((step) => step * decade <= fifth)).toPrecision(1));
    const [end, paper] = [0.04 + km / fifth / 5, { xref: "paper", yref: "paper" }];
    const size = ((east - west) * 26) / element.clientWidth;
    return Plotly.relayout(element, {
      shapes: [...box, { ...paper, type: "line", x0: 0.04, x1: end, y0: 0.04, y1: 0.04, line: { color: INK, width: 3 } }],
      annotations: [{ ...paper, x: 0.04, y: 0.045, xanchor: "left", yanchor: "bottom", showarrow: false, text: `${km} km` }],
      images: balls.map((ball) => ({ ...ball, xref: "x", yref: "y", sizex: size, sizey: size * squeeze, xanchor: "center", yanchor: "middle" })),
    });
  }
  return plot(height, [...traces, sites], layout, (element) => {
    element.on("plotly_relayout", (change) => change.shapes || decorate(element));
    return decorate(element);
  });
}

// The lower hemisphere at equal areas, dark where the first motion is a push.
export function beachball([strike, dip, rake], size = 60) {
  const [f, d, r] = [strike, dip, rake].map((angle) => angle * RADIANS);
  const { sin, cos } = Math;
  const normal = [-sin(d) * sin(f), sin(d) * cos(f), -cos(d)];
  const slip = [cos(r) * cos(f) + sin(r) * cos(d) * sin(f), cos(r) * sin(f) - sin(r) * cos(d) * cos(f), -sin(r) * sin(d)];
  const canvas = Object.assign(document.createElement("canvas"), { width: size, height: size });
  const image = new ImageData(size, size);
  for (let i = 0; i < size * size; i++) {
    const [east, north] = [(2 * (i % size) + 1) / size - 1, 1 - (2 * Math.floor(i / size) + 1) / size];
    const squared = east ** 2 + north ** 2;
    if (squared > 1) continue;
    const ray = [north * Math.sqrt(2 - squared), east * Math.sqrt(2 - squared), 1 - squared];
    const along = (vector) => vector.reduce((sum, value, k) => sum + value * ray[k], 0);
    image.data.set(squared > 0.92 || along(normal) * along(slip) > 0 ? [28, 37, 48, 255] : [255, 255, 255, 255], 4 * i);
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}
