"""Networks that map an observation to a scene."""

from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network

__all__ = ["Measurement", "Network", "input_channels"]
