from .centralized_ep import CentralizedEP
from .centralized_lmmse import CentralizedLMMSE, PerfectCSI
from .fusion_ep import FusionEP
from .hybrid_lmmse import HybridLMMSE
from .large_scale import LSFD, LocalMMSE
from .reexports import at_cpu
from .sample_forwarding import SampleForwarding

__all__ = [
    "LSFD",
    "CentralizedEP",
    "CentralizedLMMSE",
    "FusionEP",
    "HybridLMMSE",
    "LocalMMSE",
    "PerfectCSI",
    "SampleForwarding",
    "at_cpu",
]
