// Charts over time. The drawing stretches to its box, and the labels are text beside it, so they keep their size.

import { fill, h, svg } from "./dom.js";
import { clock } from "./format.js";

/** @typedef {{ label: string, tone: string, values: number[] }} Series */
/** @typedef {{ title: string, times: string[], series: Series[], format: (value: number) => string }} Chart */

const HEIGHT = 100;

/** Stacked, the first series lowest. @param {Chart} chart */
export function barChart(chart) {
  const totals = chart.times.map((_, at) => chart.series.reduce((sum, { values }) => sum + values[at], 0));
  const top = roundedUp(Math.max(...totals));
  const bars = chart.times.map((_, at) => {
    let y = HEIGHT;
    return chart.series.map(({ tone, values }) => {
      const height = (values[at] / top) * HEIGHT;
      return height > 0 && svg(`rect.${tone}`, { x: at + 0.14, width: 0.72, y: (y -= height), height });
    });
  });
  return figure(chart, top, bars);
}

/** @param {Chart} chart */
export function lineChart(chart) {
  const top = roundedUp(Math.max(...chart.series.flatMap(({ values }) => values)));
  const lines = chart.series.map(({ tone, values }) => {
    const points = values.map((value, at) => `${at + 0.5},${HEIGHT - (value / top) * HEIGHT}`).join(" ");
    const area = `0.5,${HEIGHT} ${points} ${values.length - 0.5},${HEIGHT}`;
    return [svg(`polygon.${tone}`, { points: area }), svg(`polyline.${tone}`, { points })];
  });
  return figure(chart, top, lines.reverse());
}

/** @param {Chart} chart @param {number} top @param {import("./dom.js").Child} marks */
function figure({ title, times, series, format }, top, marks) {
  const last = times.length - 1;
  const spansDays = Date.parse(times[last]) - Date.parse(times[0]) > 2 * 86_400_000;
  const tick = (/** @type {number} */ at) =>
    clock(times[at], spansDays ? { day: "numeric", month: "short" } : { timeStyle: "short" });
  const cursor = svg("rect.cursor", { y: 0, width: 0, height: HEIGHT });
  const legend = h("div.legend", { "aria-live": "polite" });

  /** @type {number | undefined} */
  let chosen;
  /** @param {number} [wanted] */
  function choose(wanted) {
    const at = (chosen = wanted === undefined ? undefined : Math.max(0, Math.min(last, wanted)));
    cursor.setAttribute("x", String(at ?? 0));
    cursor.setAttribute("width", at === undefined ? "0" : "1");
    fill(
      legend,
      series.map(({ label, tone, values }) => h(`span.${tone}`, label, at !== undefined && h("b", format(values[at])))),
      at !== undefined && h("small", clock(times[at], { dateStyle: "medium", timeStyle: "short" })),
    );
  }
  choose();

  const rules = [0, HEIGHT / 2, HEIGHT].map((y) => svg("line", { x1: 0, x2: times.length, y1: y, y2: y }));
  const box = { viewBox: `0 0 ${times.length} ${HEIGHT}`, preserveAspectRatio: "none" };
  const name = `${title}. The arrow keys read out each value.`;
  const plot = svg("svg", { ...box, role: "img", "aria-label": name, tabindex: 0 }, rules, cursor, marks);
  plot.addEventListener("pointermove", ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    choose(Math.floor(((clientX - left) / width) * times.length));
  });
  plot.addEventListener("keydown", ({ key }) => {
    if (key === "ArrowLeft" || key === "ArrowRight") choose((chosen ?? last + 1) + (key === "ArrowLeft" ? -1 : 1));
  });
  for (const event of ["pointerleave", "blur"]) plot.addEventListener(event, () => choose());

  const scale = h(
    "div.scale",
    { "aria-hidden": "true" },
    [top, top / 2, 0].map((value) => h("span", format(value))),
  );
  const ticks = h(
    "div.ticks",
    { "aria-hidden": "true" },
    [0, last >> 1, last].map((at) => h("span", tick(at))),
  );
  return h("figure.chart", scale, plot, ticks, legend);
}

/** To a number whose half is round too. @param {number} value */
function roundedUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return ([2, 4, 6, 8].find((step) => step * power >= value) ?? 10) * power;
}
