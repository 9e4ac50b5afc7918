"""Radioactive sources: their stronger lines, with rounded energies and yields."""

import math
from dataclasses import dataclass
from typing import Literal

from firmware_sim.choices import choose

MINUTE, HOUR, DAY, YEAR = 60.0, 3600.0, 86400.0, 3.15576e7


@dataclass(frozen=True)
class Source:
    """`lines` are pairs of energy in keV and yield in percent."""

    lines: tuple[tuple[float, float], ...]
    half_life_s: float = math.inf
    radiation: Literal["photon", "alpha"] = "photon"

    def __post_init__(self) -> None:
        object.__setattr__(self, "lines", tuple((float(e), float(y)) for e, y in self.lines))
        if not all(0 < value < math.inf for line in self.lines for value in line):
            raise ValueError("the energies and yields of a source's lines must be above zero")
        if not self.half_life_s > 0:
            raise ValueError("a half-life must be above zero")

    def activity(self, start_s: float, span_s: float = 0.0) -> float:
        """The mean activity over a span, relative to that at time zero."""
        decay = math.log(2) / self.half_life_s
        spent = decay * span_s
        return math.exp(-decay * start_s) * (-math.expm1(-spent) / spent if spent else 1.0)


def _source(lines: str, half_life_s: float = math.inf, alpha: bool = False) -> Source:
    pairs = (line.split(":") for line in lines.split())
    return Source(tuple((float(e), float(y)) for e, y in pairs), half_life_s, "alpha" if alpha else "photon")


SOURCES = {
    "am241": _source("13.95:9.6 16.82:2.5 17.75:5.7 20.78:1.4 26.345:2.31 59.541:35.9", 432.6 * YEAR),
    "ba133": _source(
        "30.625:33.9 30.973:62.2 35.0:22.5 53.162:2.14 79.614:2.65 80.998:32.9 160.612:0.638 223.237:0.453 "
        "276.399:7.16 302.851:18.34 356.013:62.05 383.849:8.94",
        10.55 * YEAR,
    ),
    "cd109": _source("21.99:29.2 22.163:55.1 24.94:15.2 25.46:2.6 88.034:3.66", 461.9 * DAY),
    "co57": _source("6.4:50.2 7.058:6.9 14.413:9.16 122.061:85.6 136.474:10.68", 271.8 * DAY),
    "co60": _source("1173.228:99.85 1332.492:99.98", 5.271 * YEAR),
    "cs137": _source("31.817:1.99 32.194:3.64 36.4:1.3 661.657:85.1", 30.08 * YEAR),
    "eu152": _source(
        "39.522:21.0 40.118:37.7 45.4:11.0 121.782:28.53 244.697:7.55 295.939:0.44 344.279:26.59 "
        "367.789:0.859 411.117:2.237 443.961:3.125 488.679:0.414 563.986:0.494 586.265:0.455 678.623:0.473 "
        "688.670:0.856 778.905:12.93 867.380:4.23 919.337:0.419 964.057:14.51 1005.27:0.659 1085.837:10.11 "
        "1089.737:1.734 1112.076:13.67 1212.948:1.415 1299.142:1.633 1408.013:20.87 1457.643:0.497 "
        "1528.10:0.279",
        13.52 * YEAR,
    ),
    "fe55": _source("5.888:8.45 5.899:16.57 6.490:3.40", 2.747 * YEAR),
    "k40": _source("1460.822:10.66", 1.248e9 * YEAR),
    "mn54": _source("834.848:99.98", 312.2 * DAY),
    "na22": _source("511.0:180.7 1274.537:99.94", 2.602 * YEAR),
    "ra226": _source(
        "186.211:3.64 241.995:7.25 295.224:18.42 351.932:35.6 609.32:45.49 768.36:4.89 934.06:3.11 "
        "1120.29:14.92 1238.12:5.83 1377.67:3.99 1729.6:2.88 1764.49:15.3 2204.06:4.92 2447.7:1.55",
        1600 * YEAR,
    ),
    "th232": _source(
        "209.25:3.89 238.632:43.6 240.986:4.1 270.245:3.46 300.087:3.3 338.32:11.27 463.0:4.4 510.77:8.1 "
        "583.187:30.5 727.33:6.67 794.95:4.25 860.56:4.5 911.2:25.8 964.77:4.99 968.97:15.8 1588.2:3.22 "
        "2614.511:35.8",
        1.4e10 * YEAR,
    ),
    # Short-lived enough to watch them decay.
    "ba137m": _source("31.817:2.1 32.194:3.8 661.657:89.9", 2.552 * MINUTE),
    "f18": _source("511.0:193.5", 109.73 * MINUTE),
    "i131": _source("80.185:2.62 284.305:6.12 364.489:81.5 636.989:7.16 722.911:1.77", 8.025 * DAY),
    "mn56": _source("846.764:98.85 1810.726:26.9 2113.092:14.2", 2.579 * HOUR),
    "na24": _source("1368.626:99.99 2754.007:99.86", 14.96 * HOUR),
    "tc99m": _source("18.3:6.2 140.511:89.0", 6.007 * HOUR),
    # The fluorescence of stainless steel: chromium, iron and nickel.
    "steel": _source("5.411:22 5.947:3 6.399:60 7.058:8.2 7.472:5 8.265:0.7"),
    "am241-alpha": _source("5388.2:1.66 5442.8:13.1 5485.56:84.8", 432.6 * YEAR, alpha=True),
    "cm244": _source("5762.64:23.1 5804.77:76.9", 18.11 * YEAR, alpha=True),
    "po210": _source("5304.33:100", 138.38 * DAY, alpha=True),
    "pu239": _source("5105.5:11.94 5144.3:17.11 5156.59:70.77", 24110 * YEAR, alpha=True),
}

TRIPLE_ALPHA = "pu239,am241-alpha,cm244"


def mixture(source: str | Source, alpha: bool) -> tuple[Source, ...]:
    """The sources in a list such as "cs137,co60", as an alpha or a photon detector sees them."""
    if isinstance(source, Source):
        parts: tuple[Source, ...] = (source,)
    else:
        known = SOURCES | ({"am241": SOURCES["am241-alpha"]} if alpha else {})
        parts = tuple(choose("source", name, known) for name in source.replace("+", ",").split(","))
    if any((part.radiation == "alpha") != alpha for part in parts):
        fitting = [name for name, part in SOURCES.items() if (part.radiation == "alpha") == alpha]
        raise ValueError(f"this detector cannot see that source: choose from {', '.join(fitting)}")
    return parts
