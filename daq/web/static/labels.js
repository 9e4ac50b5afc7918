// The labels over the peaks: as many as there is room for, the largest first.

import { literal } from "./plot.js";

const [LINE, LETTER, GAP, MOST] = [13, 7, 5, 30];
const LIFTS = [0, 12, 24, 36, 48]; // Pixels by which a label may rise to clear its neighbours.

export function peakName(peak) {
  return peak.assignment ?? "";
}

function lines(peak, scale) {
  const place = scale.at(peak.channel);
  const width = peak.fwhm * scale.slope(peak.channel);
  const name = peakName(peak);
  const short = name.length > 18 ? `${name.slice(0, 17)}…${name.endsWith("?") ? "?" : ""}` : name;
  return [short, place.toFixed(width < 0.5 ? 2 : width < 10 ? 1 : 0)].filter(Boolean);
}

function overlap(a, b) {
  return a.left < b.right && b.left < a.right && a.bottom < b.top && b.bottom < a.top;
}

/** The lowest free place for a label over a peak's tip, if there is one. */
function place(tip, texts, area, taken) {
  const half = (LETTER * Math.max(...texts.map((text) => text.length)) + 4) / 2;
  const middle = Math.min(Math.max(tip.across, half), area.width - half);
  const boxes = LIFTS.map((lift) => {
    const bottom = tip.up + GAP + lift;
    return {
      left: middle - half,
      right: middle + half,
      bottom,
      top: bottom + LINE * texts.length + 2,
      middle,
      lift,
    };
  });
  const fits = (box) => !box.lift || box.top <= area.height;
  const clear = (box) => !taken.some((other) => overlap(box, other));
  return boxes.find((box) => fits(box) && clear(box) && clear(stem(tip, tip.up + GAP, box.bottom)));
}

function stem(tip, bottom, top) {
  return { left: tip.across - 1, right: tip.across + 1, bottom, top };
}

/** `tips` are {peak, x, y, across, up}: the last two in pixels, from the lower left of `area`. */
export function labels(tips, scale, area, selected, colours) {
  const rank = ({ peak }) => (peak === selected ? Number.MAX_VALUE : peak.area);
  // No label may lie across a peak. The selected one must have its label all the same.
  const taken = tips.map((tip) => stem(tip, 0, tip.up));
  const annotations = [];
  for (const tip of [...tips].sort((a, b) => rank(b) - rank(a))) {
    if (annotations.length === MOST) break;
    // With no room for the name, there may be some for the number.
    const full = lines(tip.peak, scale);
    const texts = place(tip, full, area, taken) ? full : full.slice(-1);
    const box = place(tip, texts, area, taken) ?? (tip.peak === selected && place(tip, texts, area, []));
    if (!box) continue;
    taken.push(box, stem(tip, tip.up, box.bottom));
    annotations.push({
      text: texts.map((text, at) => (at < texts.length - 1 ? `<b>${literal(text)}</b>` : text)).join("<br>"),
      font: { size: 11, color: tip.peak === selected ? colours.fit : colours.text },
      x: tip.x,
      y: tip.up / area.height,
      yref: "y domain",
      yanchor: "bottom",
      xshift: box.middle - tip.across,
      yshift: GAP - 2,
      showarrow: box.lift > 0,
      ax: 0,
      ay: -box.lift,
      arrowhead: 0,
      arrowwidth: 0.6,
      arrowcolor: colours.faint,
    });
  }
  return annotations;
}
