"""How an AP with several antennas aims its power. With one antenna there is no choice."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.support.errors import InputError, unknown

if TYPE_CHECKING:
    from wpccn.network.network import Network

KINDS = ("optimal", "isotropic")


def _validated(kind: Any, network: "Network") -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(unknown("beamforming", kind, KINDS))
    return kind


BEAMFORMING = Option(
    "beamforming", "optimal", "optimal or isotropic, where the AP has several antennas.", _validated
)
