"""From readouts to measurements: accumulation, presets, timing and recovery, once for every driver."""

from daq.drivers import DeviceInfo
from daq.measurement.acquisition import Acquisition
from daq.measurement.config import AcquisitionConfig
from daq.measurement.connection import probe, validate
from daq.measurement.presets import Preset, Region
from daq.measurement.snapshots import Listener, Measurement, Status

__all__ = [
    "Acquisition",
    "AcquisitionConfig",
    "DeviceInfo",
    "Listener",
    "Measurement",
    "Preset",
    "Region",
    "Status",
    "probe",
    "validate",
]
