// Plots, on Plotly. It reads some markup in its strings, so names pass through `plain`.
import { el } from "./dom.js";

export const [BLUE, ORANGE, RED, GREY, INK] = ["#0072b2", "#e69f00", "#cc3311", "#98a2ad", "#1c2530"];
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%\u200b{");
export const axis = (text, more) => ({ title: { text, standoff: 6 }, automargin: true, zeroline: false, ...more });
export const dots = (x, y, more) => ({ x, y, mode: "markers", marker: { color: BLUE, size: 6, opacity: 0.7 }, ...more });
export const line = (x, y, color, more) => ({ x, y, mode: "lines", line: { color, width: 1.2 }, ...more });
export const LEGEND = { showlegend: true, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" } };

const LAYOUT = {
  margin: { l: 45, r: 10, t: 10, b: 35 },
  font: { family: "system-ui, sans-serif", size: 12, color: INK },
  showlegend: false,
  hovermode: "closest",
};
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
let waiting = [];

// An element that is drawn once it is on the page. A click on a point follows its `customdata`.
export function plot(height, traces, layout, whenDrawn) {
  const element = el("div", { class: "plot", style: `height: ${height}px` });
  waiting.push(async () => {
    if (!element.isConnected) return;
    await redraw(element, traces, layout);
    element.on("plotly_click", ({ points: [point] }) => point.customdata && (location.hash = point.customdata));
    await whenDrawn?.(element);
  });
  return element;
}

export const redraw = (element, traces, layout) => Plotly.react(element, traces, { ...LAYOUT, ...layout }, CONFIG);
export const drawWaiting = () => Promise.all(waiting.splice(0).map((draw) => draw()));
export const release = (parent) => parent.querySelectorAll(".plot").forEach((element) => Plotly.purge(element));

// Seismograms, one under another. Each has `channel`, `samples`, and times by phase; some have a template on top.
export function section(channels, rate_hz, start_s, label) {
  const joined = (pick) => {
    const [x, y] = [[], []];
    channels.forEach((channel, row) => {
      const part = pick(channel);
      part?.samples.forEach((value, i) => {
        x.push((part.start_s ?? start_s) + i / rate_hz);
        y.push(value == null ? null : row - 0.55 * value);
      });
      x.push(null);
      y.push(null);
    });
    return [x, y];
  };
  const marks = (key, phase, name, marker) => {
    const rows = channels.flatMap((channel, row) => (channel[key]?.[phase] == null ? [] : [row]));
    return dots(rows.map((row) => channels[row][key][phase]), rows, { name, marker, hovertemplate: `${name} %{x:.3f} s<extra></extra>` });
  };
  const tick = (color) => ({ symbol: "line-ns", size: 20, line: { color, width: 2 } });
  const pick = (color) => ({ symbol: "diamond", size: 8, color, line: { color: "white", width: 1 } });
  const traces = [
    line(...joined((channel) => channel), INK, { name: "Data", hoverinfo: "skip", line: { color: INK, width: 0.8 } }),
    line(...joined((channel) => channel.template), ORANGE, { name: "Template", hoverinfo: "skip", opacity: 0.85 }),
    marks("predicted_s", "P", "Predicted P", tick(RED)),
    marks("predicted_s", "S", "Predicted S", tick(BLUE)),
    marks("picked_s", "P", "Picked P", pick(RED)),
    marks("picked_s", "S", "Picked S", pick(BLUE)),
  ].filter((trace) => trace.x.some((x) => x != null));
  const rows = channels.map((_, row) => row);
  const layout = {
    ...LEGEND,
    xaxis: axis("Seconds after the detected origin"),
    yaxis: axis("", { range: [channels.length - 0.3, -0.7], tickvals: rows, ticktext: channels.map((c) => plain(label(c))), tickfont: { size: 10 }, showgrid: false }),
    annotations: channels.flatMap(({ template }, row) =>
      template ? [{ xref: "paper", x: 1, xanchor: "left", y: row, text: template.cc.toFixed(2), showarrow: false, font: { size: 11 } }] : [],
    ),
    margin: { ...LAYOUT.margin, r: 36 },
  };
  return plot(110 + 27 * channels.length, traces, layout);
}
