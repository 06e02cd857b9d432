"""What a solver or an agent decides."""

import dataclasses

from ris_env.arrays import Batch, Complex, checked_array
from ris_env.csi import CSI
from ris_env.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Design(Batch):
    """A precoder and a reflection for each channel of a batch.

    Attributes:
        precoder: F, in √W, [B, N, K].
        reflection: φ, [B, M]. The paper's w is its conjugate.
    """

    precoder: Complex
    reflection: Complex

    def __post_init__(self) -> None:
        sizes: dict[str, int] = {}
        for name, axes in (("precoder", "BNK"), ("reflection", "BM")):
            object.__setattr__(self, name, checked_array(name, getattr(self, name), axes, sizes))

    def check_fits(self, csi: CSI) -> None:
        """Refuse a design whose sizes are not those of `csi`."""
        own = [*self.precoder.shape, self.reflection.shape[1]]
        wanted = [len(csi), *(csi.scenario.sizes[axis] for axis in "NKM")]
        if own != wanted:
            raise InputError(f"the design has [B, N, K, M] = {own}, but the CSI has {wanted}")
