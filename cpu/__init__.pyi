from .central_combining import PRZF
from .centralized_ep import CentralizedEP
from .centralized_lmmse import PMMSE, CentralizedLMMSE, PerfectCSI
from .fusion_ep import FusionEP
from .hybrid_lmmse import HybridLMMSE
from .large_scale import LSFD, LocalMMSE
from .local_combining import LPMMSE
from .maximum_ratio import MR
from .precoders.centralized import CentralizedPrecoder, PMMSEPrecoder, PRZFPrecoder
from .precoders.distributed import DistributedPrecoder, LPMMSEPrecoder, MRPrecoder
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
    "CentralizedPrecoder",
    "DistributedPrecoder",
    "FusionEP",
    "HybridLMMSE",
    "LPMMSEPrecoder",
    "LocalMMSE",
    "MRPrecoder",
    "PMMSEPrecoder",
    "PRZFPrecoder",
    "PerfectCSI",
    "SampleForwarding",
    "at_cpu",
]
