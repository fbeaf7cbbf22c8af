from .central_combining import PMMSE, PRZF
from .centralized_ep import CentralizedEP
from .centralized_lmmse import CentralizedLMMSE, PerfectCSI
from .fusion_ep import FusionEP
from .large_scale import LSFD, LocalMMSE
from .local_combining import LPMMSE
from .maximum_ratio import MR
from .reexports import at_cpu
from .sample_forwarding import SampleForwarding

__all__ = [
    "LPMMSE",
    "LSFD",
    "MR",
    "PMMSE",
    "PRZF",
    "CentralizedEP",
    "CentralizedLMMSE",
    "FusionEP",
    "LocalMMSE",
    "PerfectCSI",
    "SampleForwarding",
    "at_cpu",
]
