"""The commands that make a network file, or a model from one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import wpccn
from wpccn.cli.arguments import (
    ChannelAxes,
    ComplexChannels,
    Listed,
    NetworkFile,
    NetworkOut,
    all_names,
    given,
    number,
    pairs,
    require_output,
    set_quantities,
)
from wpccn.cli.output import show, show_json
from wpccn.cli.problems import Fields, load_problem, takes_problem
from wpccn.support.console import tell
from wpccn.support.errors import InputError, unknown
from wpccn.support.files import write_file

if TYPE_CHECKING:
    from wpccn import Network

Number = float | None
NoisePsdWatts = Annotated[Number, number("The noise density in W/Hz instead.")]
ApPowerDbm = Annotated[Number, number("The AP's power in dBm instead.")]
MaxPowerDbm = Annotated[Number, number("The power limit in dBm instead.")]
Efficiency = Annotated[Number, number("Of the linear harvester (0.5).")]
Saturation = Annotated[Number, number("Logistic harvester: the most that it delivers.")]
Steepness = Annotated[Number, number("Logistic harvester: its steepness.")]
Threshold = Annotated[Number, number("Logistic harvester: the input at its inflection.")]


def generate(
    context: typer.Context,
    sources: Annotated[int, Option(help="N")] = 5,
    relays: Annotated[int, Option(help="K")] = 2,
    antennas: Annotated[int | None, number("Of the AP, half a wavelength apart along y (1).")] = None,
    seed: int = 0,
    trial: Annotated[int, Option(help="Give the network of this trial of a study with the same seed.")] = 0,
    out: NetworkOut = None,
    fading: Annotated[bool, Option(help="Rayleigh fading.")] = True,
    rician_k: Annotated[Number, number("Rician fading instead, with this linear K factor.")] = None,
    rician_k_db: Annotated[Number, number("The K factor in dB instead.")] = None,
    reciprocal: Annotated[bool, Option("--reciprocal", help="Give each uplink its downlink's gain.")] = False,
    positions: Annotated[
        Path | None, Option(help="A table of name, role, x, y and perhaps z, in metres.")
    ] = None,
    shadowing_variance_db2: Annotated[Number, number("Of log-normal shadowing (2).")] = None,
    path_loss_at_1m_db: Annotated[Number, number("(31.67)")] = None,
    path_loss_exponent: Annotated[Number, number("(2)")] = None,
    min_radius_m: Annotated[Number, number("The sources' least distance from the AP (3).")] = None,
    max_radius_m: Annotated[Number, number("The sources' greatest distance from the AP (4).")] = None,
    relay_radius_m: Annotated[Number, number("The relays' distance from the AP (2).")] = None,
    sector_deg: Annotated[Number, number("The angle that the nodes cover (90).")] = None,
    demand_bits: Annotated[Number, number("Of each source (50).")] = None,
    max_demand_bits: Annotated[
        Number, number("Draw demands in whole steps from --demand-bits to this.")
    ] = None,
    bandwidth_hz: Annotated[Number, number("(1e6)")] = None,
    noise_psd_dbm_per_hz: Annotated[Number, number("(-90)")] = None,
    noise_psd_w_per_hz: NoisePsdWatts = None,
    ap_power_w: Annotated[Number, number("(4)")] = None,
    ap_power_dbm: ApPowerDbm = None,
    max_power_w: Annotated[Number, number("Of sources and relays (1e-3); inf for none.")] = None,
    max_power_dbm: MaxPowerDbm = None,
    efficiency: Efficiency = None,
    saturation_w: Saturation = None,
    steepness_per_w: Steepness = None,
    threshold_w: Threshold = None,
) -> None:
    """Draw a random network as in Section VIII of the paper."""
    require_network_output(out)
    put_network(wpccn.generate(**given(**{**context.params, "out": None})), out)


def import_table(
    context: typer.Context,
    table: Annotated[Path, Argument(metavar="TABLE", help="Delimited text or xlsx, gzipped or not.")],
    ap: Annotated[str, Option(help="The node that is the access point.")],
    demand_bits: Annotated[float, Option(help="Of each source.")],
    bandwidth_hz: Annotated[float, Option()],
    relays: Annotated[Listed, Option(help="Names between commas.")] = None,
    sources: Annotated[Listed, Option(help="By default, all other nodes that hear the AP.")] = None,
    tx_power_dbm: Annotated[Number, number("The power at which an RSSI column was measured.")] = None,
    reciprocal: Annotated[
        bool, Option("--reciprocal", help="Fill missing links from their reverse.")
    ] = False,
    noise_psd_dbm_per_hz: Annotated[Number, number("The noise density (required).")] = None,
    noise_psd_w_per_hz: NoisePsdWatts = None,
    ap_power_w: Annotated[Number, number("The AP's power (required).")] = None,
    ap_power_dbm: ApPowerDbm = None,
    max_power_w: Annotated[Number, number("The power limit (required); inf for none.")] = None,
    max_power_dbm: MaxPowerDbm = None,
    efficiency: Efficiency = None,
    saturation_w: Saturation = None,
    steepness_per_w: Steepness = None,
    threshold_w: Threshold = None,
    column: Annotated[
        str | None, Option(help="The value column, if there are several or its header is unusual.")
    ] = None,
    tx_column: Annotated[str | None, Option(help="The sender's column, if its header is unusual.")] = None,
    rx_column: Annotated[str | None, Option(help="Likewise the receiver's.")] = None,
    unit: Annotated[
        str | None, Option(help="Of the values: gain, gain_db, path_loss_db or rssi_dbm.")
    ] = None,
    missing: Annotated[
        list[str] | None, Option(help="A value that marks a lost packet. May be repeated.")
    ] = None,
    rows: Annotated[str | None, Option(help="What a matrix's rows are: senders or receivers.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet, if several hold a table.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1251, if it cannot be told.")] = None,
    out: NetworkOut = None,
) -> None:
    """Build a network from a table of measured links."""
    require_network_output(out, table)
    for option, *values in (
        ("--noise-psd-dbm-per-hz", noise_psd_dbm_per_hz, noise_psd_w_per_hz),
        ("--ap-power-w", ap_power_w, ap_power_dbm),
        ("--max-power-w", max_power_w, max_power_dbm),
    ):
        if values == [None, None]:
            raise InputError(f"{option} is missing")
    lists = {"relays": all_names(relays), "sources": all_names(sources)}
    put_network(
        wpccn.import_links(table, **given(**{**context.params, **lists, "table": None, "out": None})), out
    )


def convert(
    file: NetworkFile,
    out: NetworkOut = None,
    complex_channels: ComplexChannels = False,
    axes: ChannelAxes = None,
    name: Annotated[
        list[str] | None,
        Option(metavar="KEY=VARIABLE", help="The file's own name for a quantity. May be repeated."),
    ] = None,
    values: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A quantity to add or replace. May be repeated."),
    ] = None,
) -> None:
    """Write a network in another format, or from your own variables."""
    require_network_output(out, file)
    network = wpccn.load(
        file,
        complex_channels=complex_channels,
        names=pairs("--name", name),
        axes=all_names(axes),
        **set_quantities(values),
    )
    put_network(network, out)


def require_network_output(out: Path | None, source: Path | None = None) -> None:
    from wpccn.formats import NETWORK_SUFFIXES

    require_output(out, NETWORK_SUFFIXES, source)


def put_network(network: "Network", out: Path | None) -> None:
    if out is None:
        show_json(network.to_dict())
    else:
        wpccn.save(network, out)
        array = f", {network.antennas} antennas" if network.antennas > 1 else ""
        tell(f"Wrote {out}: {len(network.sources):,} sources, {len(network.relays)} relays{array}.")


@takes_problem
def export(
    file: NetworkFile,
    fields: Fields,
    out: Annotated[Path, Option(help="The model's file: .nl or .gms.")],
    model: Annotated[str, Option(help="minlp (Problem (5)), convex, mccormick, tight or milp.")] = "minlp",
    columns: Annotated[
        Path | None, Option(help="Also list the variables' names in order: .col or .txt.")
    ] = None,
    complex_channels: ComplexChannels = False,
    axes: ChannelAxes = None,
) -> None:
    """Write a model for another solver, and state its scale."""
    from functools import partial

    from wpccn import models
    from wpccn.models.writers import MODEL_SUFFIXES, scale_of

    builders = {"minlp": models.build_minlp, "convex": models.build_convex_minlp, "milp": models.build_milp}
    builders |= {kind: partial(models.build_relaxation, kind=kind) for kind in ("mccormick", "tight")}
    if model not in builders:
        raise InputError(unknown("model", model, builders))
    require_output(out, MODEL_SUFFIXES)
    require_output(columns, (".col", ".txt"))
    built = builders[model](load_problem(file, complex_channels, axes, fields))
    variables = models.export(built, out)
    if columns:
        write_file(columns, "".join(f"{name}\n" for name in variables))
    show(f"Wrote {out}. Scale: {scale_of(built).replace('scaled length', 'objective')}")
