"""The physical layer: what the users send, and what the APs receive.

A receiver imports the names in `__all__` from here. It reaches the other models through its
`Setting` and its `Observation`.

- `waveform/`: constellations, pilots and the OFDM resource grid.
- `channel/`: path loss, and the spread in space, delay and time. It says how to add a model.
- `codes/`: channel codes, and how their codewords fill a frame.
- `shift_register.py`: the recurrences behind Gold sequences and CRCs.
- `uplink.py`: the sizes and models of a frame, which every node knows in advance.
- `transmitter.py`: the users' data and power control.
- `interference.py`: the signal from other cells.
- `adc.py`, `front_end.py`: quantization, and the scaling of samples to unit noise power.
- `air.py`: joins all of the above, and draws batches of frames. Start reading there.
- `downlink.py`: the way back, from the APs to the users.
- `frames.py`: a drawn batch, split into each AP's observation and the true values.
"""

from cellfree.phy.channel.multipath import Multipath
from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.codes.base import LLR_LIMIT
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.pilots import Pilots

__all__ = ["LLR_LIMIT", "Constellation", "Multipath", "Pilots", "Scattering"]
