# %% [markdown]
# # My own receiver
#
# **I have an idea for a receiver. Is it any better than the known ones?**
#
# The idea: each access point (AP) detects the users from its own antennas, by LMMSE. It describes
# each symbol $x$ by a Gaussian likelihood, $\exp(2 \mathrm{Re}(s x^*) - p |x|^2)$. If we pretend
# that the APs' errors are independent, their $s$ and $p$ simply add. So each AP adds its own to
# those of its children in a tree, and passes on one sum.
#
# A receiver is a class. Its method `run` is the program of one AP, which sees only its own samples
# and its links. The first axis of each array runs over a batch of frames.

# %%
import cellfree
from cellfree import dsp


class AddAlongTheTree(cellfree.Receiver):
    """Local LMMSE at each AP. The likelihoods are added on the way to the root, which decides."""

    codec: str = "float32"  # an annotated attribute is an option

    async def run(self, node: cellfree.Node) -> cellfree.Estimate:
        observation = node.observation
        estimator = dsp.PilotMMSE(observation)
        # Whitening counts the errors of the channel estimate as noise.
        channel, samples = estimator.whiten(estimator.channel), estimator.whiten(observation.data)
        shift, precision = dsp.detect_lmmse(channel, samples)  # s and p: [frames, users, slots]
        precision = precision[..., :1]  # it is the same in all slots, so we send it once

        for child in node.children:
            shift = shift + (await child.receive()).decode()
            precision = precision + (await child.receive()).decode()
        if node.parent:
            await node.parent.send(cellfree.codec(self.codec).encode(shift))
            await node.parent.send(cellfree.codec(self.codec).encode(precision))
            return cellfree.Estimate(estimator.channel)
        llr = dsp.demap(shift, precision, observation.constellation).llr
        return cellfree.Estimate(estimator.channel, llr=llr)


# %% [markdown]
# The emulator counts the bits on each link and scores the decisions, so there is nothing more to
# write. We run the class in the preset `grid-16`, whose 16 APs with 2 antennas serve 8 users. The
# rivals are two linear receivers with the same codec, and an iterative one that was made to save
# bits. All must bring their decisions to the central unit (CPU).

# %%
receivers = [
    AddAlongTheTree(codec="bfp6"),
    "fd-feedforward:codec=bfp6",  # Jeon et al.'s fully decentralized receiver
    "stripe-lmmse:codec=bfp6",  # LMMSE over all antennas, computed from AP to AP
    "lean-ep",
]
changes = {"users.power_dbm": [0, 5, 10], "fronthaul.deliver_to": "cpu"}
results = cellfree.run("grid-16", receivers=receivers, set=changes, frames=2000, engine="local")
results

# %%
results.plot(x="fronthaul_bits", y="ser", where={"users.power_dbm": 10})

# %% [markdown]
# All receivers had the same frames, so the differences of their symbol error rates (SER) from ours
# have narrow intervals. "Better" means that the rival makes fewer errors.

# %%
results.differences_against("AddAlongTheTree")

# %% [markdown]
# ## The answer

# %%
ours, *rivals = [row for row in results.rows if row.point["users.power_dbm"] == 10]
low, high = ours.ser_interval
print(f"At 10 dBm, our SER is {ours.ser:.2%} ({low:.2%} to {high:.2%}).")
for rival in rivals:
    low, high = rival.ser_interval
    print(
        f"{rival.receiver} has {rival.ser:.2%} ({low:.2%} to {high:.2%}),"
        f" on {rival.fronthaul_bits / ours.fronthaul_bits:.2f} times our bits."
    )

# %% [markdown]
# No: all three rivals make fewer errors, at each power. Our receiver needs a quarter fewer bits
# than `stripe-lmmse`. But `lean-ep` needs under half of ours, for which it computes more.
#
# Nor is the idea new. With `float32`, it makes the same errors as `fd-feedforward`. That one scales
# each user's sums before it rounds them, so that a coarse codec does not bury the weak users.
#
# [Your own receiver](../docs/own-receiver.md) has the rules for such a class, the checks that it
# should pass, and how to run it at the CPU. Without `engine="local"`, the class runs as it is on
# Ray, with the APs in processes of their own.
