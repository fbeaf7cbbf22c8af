"""Who sends what to whom, and when. The mathematics is in `apnode.algorithms`.

- `iteration`: the loop that alternates between a local step and a schedule.
- `consensus`: the schedules by which all APs learn the sum of each other's evidence.
- `lean_sweep`: such a schedule that sends as few bits as it can.
- `asynchronous`: one in which no AP waits for another.
- `clustering`: the same where each AP serves only a few users.
- `grid_sums`: the passes of `gram-ep` with a Gram matrix for each resource element.
- `likelihood_sums`, `vector_sums`, `average_consensus`: the sums of the literature's receivers.
- `items`: messages in which each frame has its own number of arrays.
- `forwarding`: relaying to the CPU and back.
- `evidence_coder`, `information_coder`: how evidence and Gram matrices are put into a codec.

The codecs themselves are in `cellfree.fronthaul.codecs`.
"""
