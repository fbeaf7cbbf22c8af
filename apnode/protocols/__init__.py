"""Who sends what to whom, and when. The mathematics is in `apnode.algorithms`.

- `consensus`: the schedules by which all APs learn the sum of each other's evidence.
- `lean_sweep`: such a schedule that sends as few bits as it can.
- `clustering`: the same where each AP serves only a few users.
- `forwarding`: relaying to the CPU and back.
- `evidence_coder`, `information_coder`: how evidence and Gram matrices are put into a codec.

The codecs themselves are in `cellfree.fronthaul.codecs`.
"""
