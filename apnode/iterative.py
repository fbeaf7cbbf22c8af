"""What the receivers built on `LocalEP` have in common."""

from pydantic import Field

from apnode.ep.local import kernels
from cellfree import Receiver, Setting


class EPReceiver(Receiver):
    """A receiver that iterates the EP update of Zhao and Slock."""

    iterations: int = Field(20, ge=1, le=10_000, description="Rounds of EP.")
    damping: float = Field(0.5, gt=0, le=1, description="The weight of the new message.")

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels once, so that every actor finds them in the cache."""
        kernels(setting.antennas, setting.constellation)
