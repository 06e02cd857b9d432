"""What the BS knows: one type for every model of channel knowledge."""

import dataclasses

from ris_env.arrays import Batch, Complex, Real, squared
from ris_env.model.parameters import Parameters


@dataclasses.dataclass(frozen=True, eq=False)
class CSI(Batch):
    """The direct and cascaded channels, and moments of the two links that make up the cascade.

    G_k[m] = user_factor[k, m] · antenna_factor[m]. Each element's strongest user has the factor
    1, so the split follows from G alone and reveals nothing more. It takes (K + N)·M numbers
    where G takes K·N·M.

    Attributes:
        model: The name of the model that gave the moments.
        direct: h_k, [B, K, N].
        user_factor: [B, K, M].
        antenna_factor: [B, M, N]; zero if there is no surface.
        incident_mean, incident_variance: v_m [B, M, N] and s_m [B, M], with
            E[H_mᴴ H_m] = v_mᴴ v_m + s_m Σ_B.
        ris_to_user_mean, ris_to_user_variance: [B, K, M] each. h_r,k is taken as Gaussian with
            these moments and the scenario's correlation Σ_R.
    """

    scenario: Parameters
    model: str
    direct: Complex
    user_factor: Complex
    antenna_factor: Complex
    incident_mean: Complex
    incident_variance: Real
    ris_to_user_mean: Complex
    ris_to_user_variance: Real

    @property
    def cascaded(self) -> Complex:
        """G_k = Diag(conj(h_r,k)) H, [B, K, M, N]."""
        return self.user_factor[..., None] * self.antenna_factor[:, None]

    @property
    def ris_to_user_power(self) -> Real:
        """E|h_r,k[m]|², [B, K, M]."""
        return squared(self.ris_to_user_mean) + self.ris_to_user_variance
