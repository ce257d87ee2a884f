"""Published means of the common rate under energy beamforming, computed anew.

They are the column fhap of IEEE_Figures/source_data in kingfisherK/RA_WPCN. Give a table of them with the
columns users, antennas, ap_power_dbm and mean_common_rate_bits_per_s_hz.
"""

import argparse
import csv

import numpy as np

import wpccn

TOPOLOGIES, WAVELENGTH_M, TILT = 100, 0.125, np.radians(20)


def channels(antennas):
    """By topology, user and antenna. Each element is directional, and tilted its own way."""
    random, element = np.random.RandomState(2026), np.arange(antennas)
    places = np.column_stack(((element - (antennas - 1) / 2) * WAVELENGTH_M / 2, 0 * element, 0 * element))
    turn = -np.pi + (element + 0.5) * 2 * np.pi / antennas
    facing = np.column_stack(
        (np.sin(TILT) * np.cos(turn), np.sin(TILT) * np.sin(turn), np.full(antennas, np.cos(TILT)))
    )
    for _ in range(TOPOLOGIES):
        angle, ground = random.uniform(0, 2 * np.pi, 10), np.sqrt(random.uniform(2, 8, 10) ** 2 - 1)
        paths = (
            np.column_stack((ground * np.cos(angle), ground * np.sin(angle), np.ones(10)))[:, None] - places
        )
        distance = np.linalg.norm(paths, axis=2)
        element_gain = 10 * np.maximum((paths * facing).sum(axis=2) / distance, 0) ** 4
        gain = element_gain * 1e-3 * 10**0.3 * distance**-2.5
        yield np.sqrt(gain) * np.exp(-2j * np.pi * distance / WAVELENGTH_M)


def problem_of(channel, ap_power_dbm):
    """A band of 1 Hz with 1e-12 W of noise, so that a rate is in bit/s/Hz."""
    network = wpccn.Network.from_arrays(
        bandwidth_hz=1,
        noise_psd_dbm_per_hz=-90,
        ap_power_dbm=ap_power_dbm,
        max_power_w=np.inf,
        efficiency=0.5,
        demand_bits=1,
        source_downlink_channel=channel,
        source_uplink_channel=channel,
    )
    return wpccn.Problem(network, "common_rate")


def mean_rate(users, antennas, ap_power_dbm):
    results = [wpccn.solve(problem_of(channel[:users], ap_power_dbm)) for channel in channels(antennas)]
    return np.mean([result.value for result in results]), sum(
        result.status == "optimal" for result in results
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=argparse.FileType())
    print("users antennas dBm published found proven difference")
    worst = 0.0
    for row in csv.DictReader(parser.parse_args().table):
        setting = int(row["users"]), int(row["antennas"]), float(row["ap_power_dbm"])
        published, (found, proven) = float(row["mean_common_rate_bits_per_s_hz"]), mean_rate(*setting)
        worst = max(worst, abs(found / published - 1))
        print(*setting, f"{published:.7f} {found:.7f} {proven} {found / published - 1:.1e}", flush=True)
    if worst > 1e-5:
        raise SystemExit(f"a mean differs by {worst:.1e}")


if __name__ == "__main__":
    main()
