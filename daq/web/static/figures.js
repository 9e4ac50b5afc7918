// A page of ready-made plotly figures.

import { h, panel, table } from "./dom.js";
import { frame } from "./frame.js";
import { unpack } from "./packed.js";
import { literal, Plot } from "./plot.js";

const TEXTS = new Set(["text", "name", "title", "hovertext", "ticktext"]);

function withLiteralText(value, key) {
  if (typeof value === "string") return TEXTS.has(key) ? literal(value) : value;
  if (Array.isArray(value)) return value.map((inner) => withLiteralText(inner, key));
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, inner]) => [name, withLiteralText(inner, name)]),
  );
}

function figurePanel([heading, figure]) {
  const { data, layout = {} } = withLiteralText(figure);
  const plot = new Plot();
  plot.show(() => ({ data, layout: { uirevision: heading, ...layout } }));
  return panel(
    null,
    heading,
    null,
    h("div.stage", { style: `height: ${Number(layout.height) || 520}px` }, plot.element),
  );
}

const {
  figures,
  notes,
  table: [headings, ...rows],
} = await unpack(0);
const columns = headings?.map((heading, at) => ({ heading, cell: (row) => row[at] }));
frame(
  h("div.status"),
  panel(
    "about",
    document.title,
    null,
    notes.length > 0 &&
      h(
        "div.about",
        {},
        notes.map((note) => h("p.note", {}, note)),
      ),
  ),
  h("div.pair", {}, figures.map(figurePanel)),
  rows.length > 0 && h("section.panel", {}, h("div.scroll", {}, table(columns, rows))),
);
