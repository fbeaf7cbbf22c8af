from .api import compare, load, plan, report, run, trace
from .engine.virtual_network import run_at_cpu
from .errors import InputError, RunError
from .fronthaul.codecs import LlrCodecName, SampleCodecName, codec, register_codec
from .fronthaul.codecs.base import Codec, MessageError, Packed
from .fronthaul.codecs.changes import ChangesCodec
from .fronthaul.codecs.scalar import ScalarCodec
from .fronthaul.message import Message
from .phy.downlink import EffectiveChannel
from .phy.frames import Observation
from .receiver.base import Receiver
from .receiver.estimate import Estimate
from .receiver.link import Link
from .receiver.node import Cpu, Node
from .receiver.precoder import Precoder
from .receiver.registry import at_cpu
from .receiver.setting import Setting
from .recorded import capture, detect
from .reporting.detection import Detection
from .reporting.results import Interrupted, Results
from .reproduction.api import Reproduction, reproduce
from .results.records import Row

__all__ = [
    "ChangesCodec",
    "Codec",
    "Cpu",
    "Detection",
    "EffectiveChannel",
    "Estimate",
    "InputError",
    "Interrupted",
    "Link",
    "LlrCodecName",
    "Message",
    "MessageError",
    "Node",
    "Observation",
    "Packed",
    "Precoder",
    "Receiver",
    "Reproduction",
    "Results",
    "Row",
    "RunError",
    "SampleCodecName",
    "ScalarCodec",
    "Setting",
    "at_cpu",
    "capture",
    "codec",
    "compare",
    "detect",
    "load",
    "plan",
    "register_codec",
    "report",
    "reproduce",
    "run",
    "run_at_cpu",
    "trace",
]
