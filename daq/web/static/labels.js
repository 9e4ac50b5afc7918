// The labels over the peaks: as many as there is room for, the most significant first.

import { literal } from "./plot.js";

const [LINE, LETTER, GAP, MOST] = [13, 6.4, 5, 40];

export function peakName(peak) {
  return peak.assignment ?? "";
}

function lines(peak, scale) {
  const place = scale.at(peak.channel);
  const width = peak.fwhm * scale.slope(peak.channel);
  const name = peakName(peak);
  const short = name.length > 18 ? `${name.slice(0, 17)}…` : name;
  return [short, place.toFixed(width < 0.5 ? 2 : width < 10 ? 1 : 0)].filter(Boolean);
}

function overlap(a, b) {
  return a.left < b.right && b.left < a.right && a.bottom < b.top && b.bottom < a.top;
}

/** `tips` are {peak, x, y, across, up}: the last two in pixels, from the lower left of `area`. */
export function labels(tips, scale, area, selected, colours) {
  const rank = ({ peak }) => (peak === selected ? Number.MAX_VALUE : (peak.significance ?? 0));
  const taken = [];
  const annotations = [];
  for (const tip of [...tips].sort((a, b) => rank(b) - rank(a))) {
    const texts = lines(tip.peak, scale);
    const half = (LETTER * Math.max(...texts.map((text) => text.length)) + 4) / 2;
    const middle = Math.min(Math.max(tip.across, half), area.width - half);
    const bottom = tip.up + GAP;
    const box = { left: middle - half, right: middle + half, bottom, top: bottom + LINE * texts.length + 2 };
    if (annotations.length < MOST && !taken.some((other) => overlap(box, other))) {
      taken.push(box);
      annotations.push({
        x: tip.x,
        y: tip.up / area.height,
        yref: "y domain",
        xshift: middle - tip.across,
        yshift: GAP - 2,
        xanchor: "center",
        yanchor: "bottom",
        showarrow: false,
        text: texts.map((text, at) => (at < texts.length - 1 ? `<b>${literal(text)}</b>` : text)).join("<br>"),
        font: { size: 11, color: tip.peak === selected ? colours.fit : colours.text },
      });
    }
    // No label may lie across a stronger peak.
    taken.push({ left: tip.across - 1, right: tip.across + 1, bottom: 0, top: tip.up });
  }
  return annotations;
}
