"""A result explains itself, and opens again from every format that we write."""

import numpy as np
import pytest
from networks import case, changed

import wpccn

NETWORK = changed(case("paper-3x2"), source_names=["<b>x</b>", "=küche", '\'3, "c"'])


@pytest.mark.parametrize("name", ["paper-5x2-a", "high-power-5x2", "quiet-5x2"])
def test_the_frame_accounts_for_bits_and_energy(name):
    network = case(name)
    result = wpccn.solve(network)
    frame = result.to_frame().set_index("node")
    assert (frame["rate_bits_per_s"] * frame["time_s"]).tolist() == pytest.approx(frame["bits"].tolist())
    assert (1e6 * np.log2(1 + 10 ** (frame["snr_db"] / 10))).tolist() == pytest.approx(
        frame["rate_bits_per_s"].tolist()
    )
    by_energy, by_power = (frame.query(f"limited_by == '{cause}'") for cause in ("energy", "power"))
    assert len(by_energy) + len(by_power) == len(frame)
    assert by_energy["energy_spent_j"].tolist() == pytest.approx(
        by_energy["energy_stored_j"].tolist(), rel=1e-6, abs=0
    )
    assert by_power["power_w"].tolist() == pytest.approx([network.sources.max_power_w[0]] * len(by_power))

    def with_more_for(node):
        arrays = {
            f"{nodes.kind}_efficiency": nodes.efficiency * (1 + 1e-4 * (np.array(nodes.names) == node))
            for nodes in (network.sources, network.relays)
        }
        return wpccn.schedule(changed(network, **arrays), result.assignment).length_s

    assert result.harvest_set_by == min(frame.index, key=with_more_for)


def test_tables_for_a_notebook_are_short_and_escaped():
    large = wpccn.generate(500, 3)
    for shown in (NETWORK, wpccn.solve(NETWORK)):
        assert ("&lt;b&gt;x" in shown._repr_html_(), "<b>" in shown._repr_html_()) == (True, False)
    for shown in (
        large,
        wpccn.solve(large),
        wpccn.study({"trials": 1, "sweep": {"sources": range(1, 40)}}, jobs=1),
    ):
        assert 10 < shown._repr_html_().count("<tr>") <= 21


@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
def test_every_format_opens_again(tmp_path, suffix, cli):
    hopeless = changed(NETWORK, source_downlink_gain=0)
    for network in (hopeless, case("no-relays-6"), NETWORK):
        result = wpccn.solve(network)
        wpccn.save_result(result, tmp_path / f"r{suffix}")
        back = wpccn.load_result(network, tmp_path / f"r{suffix}").to_dict()
        for key in ("method", "status", "length_s", "lower_bound_s", "harvest_time_s", "sources", "relays"):
            assert back[key] == result.to_dict()[key]
    wpccn.save(NETWORK, "n.json")
    assert cli("check", "n.json", f"r{suffix}").code == 0


@pytest.mark.parametrize("fields", [{}, {"duplex": "full", "order": "given"}], ids=str)
def test_tables_and_figures_show_the_senders_and_no_trace_of_bits(fields, cli):
    network = wpccn.generate(15, 2)
    result = wpccn.solve(wpccn.Problem(network, "sum_rate", circuit_power_w=1e-4, **fields))
    frame = result.to_frame()
    senders = frame[frame["bits"] > 1]["node"].tolist()
    assert frame[~frame["silent"]]["node"].tolist() == senders
    assert fields or (frame["bits"][frame["silent"]] > 0).any()  # so this network has traces

    wpccn.save(network, "n.json")
    flags = [f"--{key}={value}" for key, value in fields.items()]
    shown = cli("solve", "n.json", "--objective=sum_rate", "--circuit-power-w=1e-4", *flags).out
    *rows, remark = shown.partition("\n\n")[2].splitlines()[1:]
    assert [row.split()[0] for row in rows] == senders
    assert remark.startswith(f"(silent: {frame[frame['silent']]['node'].iloc[0]}, ")
    assert result._repr_html_().count("<tr>") == 1 + len(senders)
    labels = wpccn.plots.plot_schedule(result, wpccn.plots.new_axes()).get_yticklabels()
    assert {label.get_text().split()[0] for label in labels} - {"AP"} == set(senders)


def test_no_sender_hides_behind_silent_sources(cli):
    wpccn.save(network := wpccn.generate(1000, 10, seed=1), "n.json")
    bits = wpccn.solve(wpccn.Problem(network, "sum_rate")).bits
    shown = cli("solve", "n.json", "--objective=sum_rate").out
    assert all(f"\nS{i + 1} " in shown for i in np.flatnonzero(bits > 1))
    assert ("-inf" in shown, "940 more sources send too" in cli("solve", "n.json").out) == (False, True)
