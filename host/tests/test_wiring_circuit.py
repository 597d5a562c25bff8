"""The example circuit of docs/wiring.md, simulated by ngspice at the limits of its parts."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from rota_host.support.resources import resource

NETLIST = resource("boards/interface.cir").read_text()
STANDBYS = (4.75, 5.25, 11.4, 12.6)
PICO = {"driving high": 0, "driving low": 1, "in reset": 2, "unpowered": 3, "unplugged": 4}
PSON_ON, PSON_OFF, GPIO_LOW, GPIO_HIGH, RELAY_PULLS_IN, RELAY_RELEASES = 1.0, 2.0, 0.8, 2.0, 4.0, 0.5
PWOK_OF_A_3V3_MODULE = 3.46
RATINGS = {
    "v(pwok)": (-0.3, 5.25),
    "v(pson)": (-0.3, 5.25),
    "v(gate2)": (-20, 20),
    "v(drain1)": (-0.3, 50),
    "v(drain3)": (-0.3, 30),
    "v(filtered)": (-0.5, 5.5),
    "v(vsys)": (-0.3, 5.5),
    "v(ored)": (-0.3, 28),
    "v(gp_enable)": (-0.5, 3.8),
    "v(gp_alarm)": (-0.5, 3.8),
    "v(gp_good,v3v3)": (-3.8, 0.5),
    "i(vpwok)": (-2e-3, 400e-6),
    "i(lcoil)": (-0.2, 0.2),
}
PROBES = (*RATINGS, "v(gp_good)", "v(vsys,drain3)")

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("ngspice"), reason="no ngspice")]


class Run:
    """One simulation. It fails if any pin leaves its rating at any time."""

    def __init__(self, netlist=NETLIST, **case):
        for name, value in case.items():
            netlist, found = re.subn(rf"(?m)^(\.param.* {name}=)\S+", rf"\g<1>{value}", netlist)
            assert found == 1, name
        control = f".control\nrun\nset wr_singlescale\nwrdata waves {' '.join(PROBES)}\nquit\n.endc\n.end\n"
        with tempfile.TemporaryDirectory() as directory:
            Path(directory, "case.cir").write_text(netlist.removesuffix(".end\n") + control)
            subprocess.run(["ngspice", "-b", "case.cir"], cwd=directory, check=True, capture_output=True)
            self.seconds, *columns = np.loadtxt(Path(directory, "waves")).T
        assert self.seconds[-1] == pytest.approx(0.02), "the simulation gave up"
        self.waves = dict(zip(PROBES, columns, strict=True))
        for probe, (lowest, highest) in RATINGS.items():
            wave = self.waves[probe].round(5)
            assert lowest <= wave.min() and wave.max() <= highest, (
                f"{probe} is outside its rating: {wave.min()} to {wave.max()}"
            )

    def __call__(self, probe, from_ms, to_ms=20):
        return self.waves[probe][(self.seconds >= from_ms / 1000) & (self.seconds <= to_ms / 1000)]


@pytest.mark.parametrize("pico", PICO)
@pytest.mark.parametrize("threshold", [0.5, 1.5])
@pytest.mark.parametrize("standby", STANDBYS)
def test_the_channel_is_off_only_while_the_pico_drives_it_off(standby, threshold, pico):
    run = Run(standby=standby, threshold=threshold, pico=PICO[pico], backup=0)
    held_ms = 20 if pico == "driving high" else 4.9
    assert run("v(pson)", 3, held_ms).min() > PSON_OFF
    assert run("v(vsys,drain3)", 3, held_ms).min() > RELAY_PULLS_IN
    if pico != "driving high":
        assert run("v(pson)", 5.5).max() < PSON_ON
        assert run("v(vsys,drain3)", 12).max() < RELAY_RELEASES


@pytest.mark.parametrize("standby", STANDBYS)
def test_a_cut_cable_is_on_and_not_good(standby):
    run = Run(standby=standby, pico=PICO["driving high"], cable_cut="8m")
    assert run("v(pson)", 8.5).max() < PSON_ON and run("v(gp_good)", 11).max() < GPIO_LOW
    assert run("v(pwok)", 0).max() < PWOK_OF_A_3V3_MODULE  # the divider is at its highest without R6


@pytest.mark.parametrize("pwok_high", [0, 2.4, 5.25], ids=["open collector", "lowest", "highest"])
@pytest.mark.parametrize("standby", STANDBYS)
def test_power_good_follows_within_half_a_millisecond_and_a_spike_does_not_pass(standby, pwok_high):
    run = Run(standby=standby, pwok_high=pwok_high, pwok_falls="8m", pwok_returns="12m")
    assert run("v(gp_good)", 3, 8).min() > GPIO_HIGH
    assert run("v(gp_good)", 8.5, 12).max() < GPIO_LOW
    assert run("v(gp_good)", 13).min() > GPIO_HIGH
    spike = Run(standby=standby, pwok_high=pwok_high, pwok_falls="8m", pwok_returns="8.03m", u1_falls=1.6)
    assert spike("v(pwok)", 8, 8.03).min() < 0.4 and spike("v(gp_good)", 3).min() > GPIO_HIGH


@pytest.mark.parametrize("standby", STANDBYS)
def test_a_pulled_module_is_not_good_although_its_diode_leaks(standby):
    assert Run(standby=standby, module_pulled="8m", backup=5.25)("v(gp_good)", 11).max() < GPIO_LOW


@pytest.mark.parametrize("standby", STANDBYS)
def test_only_the_backup_supply_carries_the_controller_through_an_outage(standby):
    case = {"standby": standby, "pico": PICO["driving high"], "input_lost": "5m"}
    assert Run(**case, backup=4.75)("v(vsys,drain3)", 3).min() > RELAY_PULLS_IN
    assert Run(**case, backup=0)("v(vsys)", 19).max() < 1.8


def test_a_plain_pull_up_to_twelve_volts_would_be_caught():
    with pytest.raises(AssertionError, match=r"v\(pwok\) is outside its rating"):
        Run(re.sub(r"(?m)^R4 .*\n", "", NETLIST))


def test_the_parts_list_names_every_part():
    circuit = NETLIST[: NETLIST.index("* ---- The module:")]
    parts = set(re.findall(r"(?m)^X?([RCQDU]\d) ", circuit))
    manual = (Path(__file__).parents[2] / "docs/wiring.md").read_text()
    listed = "".join(re.findall(r"(?m)^\|([^|]*)\|", manual))
    assert len(parts) > 20 and parts == set(re.findall(r"\b[RCQDU]\d\b", listed))
