"""Sizes past which input is refused, to spare the machine. `docs/formats.md` has the main ones."""

from wpccn.support.errors import InputError

MIB = 2**20

DATA_BYTES = 256 * MIB
DATASET_BYTES = 2048 * MIB
JSON_BYTES = 64 * MIB
TOML_BYTES = 1 * MIB
NESTING = 32
VARIABLES = 500_000
NAME_LENGTH = 200
TABLE_ROWS = 5_000_000
TABLE_COLUMNS = 1_000
SOURCES = 100_000
RELAYS = 500
LINKS = 2_500_000
ANTENNAS = 1_024
CHANNEL_COEFFICIENTS = 4_000_000
BEAMFORMED_NODES = 1_000
BEAM_TERMS = 500_000
ORDERED_NODES = 5_000
ORDERED_MODEL_NODES = 50
MODEL_LINKS = 25_000
OUTER_LINKS = 250_000
ASSIGNMENTS = 2_000_000
SOLVED_ASSIGNMENTS = 100_000
ENUMERATED_SENDERS = 20
ENUMERATED_SETS = 1_000_000_000
STUDY_POINTS = 10_000
STUDY_ROWS = 20_000_000
JOBS = 1_024


def require(count: int, limit: int, what: str) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else "more than 10^15"
        raise InputError(f"too many {what}: {shown}, and the limit is {limit:,}")


def require_network(sources: int, relays: int) -> None:
    require(sources, SOURCES, "sources")
    require(relays, RELAYS, "relays")
    require(sources * (relays + 1), LINKS, "links (sources x (relays + 1))")


def require_antennas(nodes: int, antennas: int) -> None:
    require(antennas, ANTENNAS, "antennas")
    require(nodes * antennas, CHANNEL_COEFFICIENTS, "channel coefficients (nodes x antennas)")
