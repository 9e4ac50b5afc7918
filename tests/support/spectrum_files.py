"""One small spectrum, spelled out in every format without the help of the product's writers."""

import json
import struct
from datetime import datetime

import numpy as np

from daq.formats import read

CHANNELS = 256
_x = np.arange(CHANNELS)
COUNTS = np.random.default_rng(7).poisson(40 * np.exp(-_x / 60) + 3000 * np.exp(-0.5 * ((_x - 150) / 3) ** 2))
COUNTS[:4] = 0
COUNTS = COUNTS.tolist()
LIVE, REAL = 297.5, 300.0
STARTED = datetime(2024, 3, 14, 9, 26, 53)
CALIBRATION = (-1.5, 4.25, 0.001)
TITLE = "Soil 7"


def opened(folder, content, name="spectrum.dat"):
    """Read content through a file whose name gives nothing away."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read(path)


def kev(channel):
    return CALIBRATION[0] + CALIBRATION[1] * channel + CALIBRATION[2] * channel**2


def _joined(separator, counts=COUNTS):
    return separator.join(map(str, counts))


def _rows(width):
    return [(first, COUNTS[first : first + width]) for first in range(0, CHANNELS, width)]


def spe(title=TITLE, counts=COUNTS, span=None):
    data = "\n".join(f"{count:8}" for count in counts)
    return f"""$SPEC_ID:
{title}
$SPEC_REM:
DET# 1
DETDESC# Well counter
$DATE_MEA:
03/14/2024 09:26:53
$MEAS_TIM:
297.5 300
$DATA:
{span or f"0 {len(counts) - 1}"}
{data}
$ROI:
1
140 160
$ENER_FIT:
-1.400000 4.300000
$MCA_CAL:
3
-1.500000E+000 4.250000E+000 1.000000E-003 keV
"""


def iaea():
    data = "\n".join("".join(f"{count:9}." for count in row) for _, row in _rows(8))
    return f"""$SPEC_ID:
{TITLE}
$MEAS_TIM:
   297.5   300.0
$DATE_MEA:
14-Mar-2024 09:26:53
$DATA:
       0     255
{data}
$ENER_DATA_X:
4
""" + "".join(f"{channel} {kev(channel):.4f}\n" for channel in (20, 90, 150, 240))


def mca(title=TITLE):
    data = _joined("\n")
    return f"""<<PMCA SPECTRUM>>
TAG - live_data
DESCRIPTION - {title}
GAIN - 3
PRESET_TIME - 900
LIVE_TIME - 297.500000
REAL_TIME - 300.000000
START_TIME - 03/14/2024 09:26:53
<<CALIBRATION>>
LABEL - keV
10 41
110 466
<<ROI>>
140 160
<<DATA>>
{data}
<<END>>
<<DP5 CONFIGURATION>>
GAIN=11.992;    Total Gain
MCAC=256;    MCA/MCS Channels
<<DP5 CONFIGURATION END>>
"""


def iec():
    zeros = " 0.000000000E+00" * 4
    header = [
        "LAB      HPGE   0   0     0",
        f"{LIVE:12.2f}{REAL:12.2f}{CHANNELS:6}",
        "14/03/24 09:26:53 01/02/24 08:00:00",
        "".join(f"{term:14.7E}" for term in (*CALIBRATION, 0)),
        "",
        TITLE,
        *[""] * 4,
        *[zeros] * 36,
        *[""] * 12,
    ]
    data = [f"{first:6}" + "".join(f"{n:10}" for n in [*row, 0, 0, 0, 0][:5]) for first, row in _rows(5)]
    return "".join(f"A004{record:64}\n" for record in header + data)


def counted_zeroes(counts=COUNTS):
    out, run = [], 0
    for count in [*counts, None]:
        if count == 0:
            run += 1
            continue
        out += ([0, run] if run else []) + ([count] if count else [])
        run = 0
    return _joined(" ", out)


def n42_2006(calibration=None):
    calibration = calibration or (
        '<Equation Model="Polynomial"><Coefficients>-1.5 4.25 1e-3</Coefficients></Equation>'
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<N42InstrumentData xmlns="http://physics.nist.gov/Divisions/Div846/Gp4/ANSIN4242/2005/ANSIN4242">
  <Calibration Type="FWHM" ID="w"><Equation><Coefficients>3 0.1</Coefficients></Equation></Calibration>
  <Calibration Type="Energy" EnergyUnits="keV" ID="e">{calibration}</Calibration>
  <Measurement>
    <MeasuredItemInformation><ItemDescription>{TITLE}</ItemDescription></MeasuredItemInformation>
    <Spectrum Type="PHA" Detector="A1" CalibrationIDs="w e">
      <StartTime>2024-03-14T09:26:53</StartTime>
      <RealTime>PT5M</RealTime>
      <LiveTime>PT4M57.5S</LiveTime>
      <ChannelData>{_joined(" ")}</ChannelData>
    </Spectrum>
  </Measurement>
</N42InstrumentData>
"""


def n42_2012(title=TITLE, data=None, calibration="<CoefficientValues>-1.5 4.25 0.001</CoefficientValues>"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<RadInstrumentData xmlns="http://physics.nist.gov/N42/2011/N42">
  <EnergyCalibration id="other"><CoefficientValues>0 3 0</CoefficientValues></EnergyCalibration>
  <EnergyCalibration id="e">{calibration}</EnergyCalibration>
  <RadMeasurement id="m">
    <Remark>Title: {title}</Remark>
    <MeasurementClassCode>Foreground</MeasurementClassCode>
    <StartDateTime>2024-03-14T09:26:53</StartDateTime>
    <RealTimeDuration>PT300S</RealTimeDuration>
    <GrossCounts id="n"><LiveTimeDuration>PT12S</LiveTimeDuration><CountData>4</CountData></GrossCounts>
    <Spectrum id="s" radDetectorInformationReference="gamma" energyCalibrationReference="e">
      <LiveTimeDuration>PT297.5S</LiveTimeDuration>
      <ChannelData compressionCode="CountedZeroes">{data or counted_zeroes()}</ChannelData>
    </Spectrum>
  </RadMeasurement>
</RadInstrumentData>
"""


def becqmoni(more=""):
    points = "\n".join(f"<DataPoint>{count}</DataPoint>" for count in COUNTS)
    terms = "".join(f"<Coefficient>{term}</Coefficient>" for term in CALIBRATION)
    return f"""<?xml version="1.0"?>
<ResultDataFile><ResultDataList><ResultData>
<SampleInfo><Name><![CDATA[{TITLE}]]></Name></SampleInfo>
<StartTime>2024-03-14T09:26:53</StartTime>
<EnergySpectrum>
<NumberOfChannels>256</NumberOfChannels>
<EnergyCalibration>
<PolynomialOrder>2</PolynomialOrder><Coefficients>{terms}</Coefficients>
</EnergyCalibration>
<MeasurementTime>300</MeasurementTime>
<LiveTime>297.5</LiveTime>
<Spectrum>
{points}
</Spectrum>
</EnergySpectrum>{more}
</ResultData></ResultDataList></ResultDataFile>
"""


def npes(version=2):
    spectrum = {
        "numberOfChannels": CHANNELS,
        "measurementTime": 300,
        "energyCalibration": {"polynomialOrder": 2, "coefficients": CALIBRATION},
        "spectrum": COUNTS,
    }
    times = {"startTime": "2024-03-14T09:26:53", "endTime": "2024-03-14T09:31:53"}
    package = {"sampleInfo": {"name": TITLE}, "resultData": {**times, "energySpectrum": spectrum}}
    body = {"data": [package]} if version == 2 else package
    return json.dumps({"schemaVersion": f"NPESv{version}", **body}, indent=1)


def spectrogram():
    before = struct.pack("<I3f4I", 5000, *CALIBRATION, 9, 9, 9, 9).hex(" ").upper()
    end = int((STARTED - datetime(1601, 1, 1)).total_seconds() + 300) * 10**7
    counts = _joined("\t", np.trim_zeros(COUNTS, "b"))
    return (
        f"Spectrogram: {TITLE}\tTime: 2024-03-14 09:26:53\tChannels: 256\tDevice serial: RC-1\tComment: \n"
        f"Spectrum: {before}\n{end}\t300\t{counts}\n{end + 600_000_000}\t60\t0\t2\n"
    )


def csv():
    rows = "".join(f"{channel},{kev(channel):.3f},{count}\n" for channel, count in enumerate(COUNTS))
    return (
        f"Title,{TITLE}\nStart Time,2024-03-14 09:26:53\nLive Time (s),297.5\nReal Time (s),300\n"
        f"Channel,Energy (keV),Counts\n{rows}"
    )


def column():
    return _joined("\n") + "\n"


def tka():
    return _joined("\n", [297, 300, *COUNTS[2:]]) + "\n"


def chn(kind=-102):
    header = (
        struct.pack("<hHH2sII", -1, 1, 1, b"53", 15000, 14875) + b"14Mar2410926" + struct.pack("<HH", 0, 256)
    )
    trailer = bytearray(512)
    struct.pack_into("<hh3f", trailer, 0, kind, 0, *CALIBRATION)
    trailer[320 : 321 + len(TITLE)] = bytes([len(TITLE)]) + TITLE.encode()
    return header + struct.pack("<256I", *COUNTS) + trailer


def cnf(counts=COUNTS):
    data = bytearray(5632 + 4 * len(counts))
    blocks = ((0x12000, 2048, 2048), (0x12001, 512, 4096), (0x12005, 512 + 4 * len(counts), 5120))
    for index, (kind, size, start) in enumerate(blocks):
        for at in (112 + 48 * index, start):
            struct.pack_into("<IHII", data, at, kind, 1, size, start)
    struct.pack_into("<HH", data, 2048 + 34, 900, 700)
    struct.pack_into("<4s6xH", data, 2048 + 176, b"PHA ", len(counts) // 256)
    start = int((STARTED - datetime(1858, 11, 17)).total_seconds()) * 10**7
    struct.pack_into("<Qqq", data, 2048 + 48 + 701, start, -int(REAL * 1e7), -int(LIVE * 1e7))
    for index, term in enumerate(CALIBRATION):
        ieee, at = struct.pack("<f", 4 * term), 2048 + 48 + 900 + 68 + 4 * index
        data[at : at + 4] = ieee[2:] + ieee[:2]
    data[4096 + 48 : 4096 + 112] = TITLE.encode().ljust(64)
    struct.pack_into(f"<{len(counts)}I", data, 5632, *counts)
    return bytes(data)


def listmode(style=2, times=(REAL, LIVE)):
    days = (STARTED - datetime(1899, 12, 30)).total_seconds() / 86400
    header = struct.pack("<iid105x80s?4s3f", -13, style, days, TITLE.encode(), True, b"keV", *CALIBRATION)
    header += struct.pack("<13xii2f9x", CHANNELS, 1, *times)
    channels = np.random.default_rng(1).permutation(np.repeat(_x, COUNTS))
    events = {1: channels << 21 | 77, 2: 3 << 30 | channels << 16 | 77, 4: 3 << 30 | channels << 17 | 77}[
        style
    ]
    words = []
    for step, part in enumerate(np.array_split(events, 11)):
        if style == 1:
            # The microsecond clock starts just before it wraps round.
            words += [1 << 31 | (2**31 - 5 + step * 30_000_000) % 2**31, *part]
        else:
            words += [2 << 30 | step * 3000, 1 << 30 | step * 2975, *part]
    return header + np.array(words, "<u4").tobytes()


TEXT = {
    build.__name__: build
    for build in (spe, iaea, mca, iec, n42_2006, n42_2012, becqmoni, npes, spectrogram, csv, column, tka)
}
BINARY = {build.__name__: build for build in (chn, cnf, listmode)}
