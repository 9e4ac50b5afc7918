"""The daemon's configuration file."""

from daq.config.analysis import AnalysisConfig
from daq.config.devices import DeviceConfig, FeedConfig, PortConfig
from daq.config.loading import Config, load, parse
from daq.config.mqtt import BrokerConfig, MqttConfig
from daq.config.tables import ControlConfig, StoreConfig, WebConfig

__all__ = [
    "AnalysisConfig",
    "BrokerConfig",
    "Config",
    "ControlConfig",
    "DeviceConfig",
    "FeedConfig",
    "MqttConfig",
    "PortConfig",
    "StoreConfig",
    "WebConfig",
    "load",
    "parse",
]
