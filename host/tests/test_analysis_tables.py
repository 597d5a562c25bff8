"""The converter file's tables for the analysis, and writing advice back into the file."""

import math
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

from rota_host import InputError, Repair, Risks, load_converter, parse_converter
from rota_host.analysis.load_sharing import load_factor
from rota_host.config.rotation_writer import check_writable, write_rotation

MANUAL = (Path(__file__).parents[2] / "docs/converter-file.md").read_text(encoding="utf-8")
LEAST = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
PARTS = """
[[channel.parts]]
name = "switching transistor"
count = 4
base_rate = "60 FIT"
factors = [1.5, 2]
a = 5.2
n_t = -1162
t_m = 448
l = 13.8
delta_t = 150
t_ambient = 40
t_jmax = 150
t_dec = 25
k_es = 0.6

[[channel.parts]]
name = "fan"
base_rate = "4000 FIT"
"""
BY_PARTS = LEAST.replace('failure_rate = "19000 FIT"\n', "") + PARTS
ADVICE = {"policy": "fixed", "period_ms": 293_652_000}


def test_repair_risks_and_idle_loss():
    text = LEAST.replace("[channel]", '[channel]\nidle_loss = "0.012 kW"') + '[Repair]\ntime = "3 d"\n'
    text += 'distribution = "Fixed"\n[risks]\ncommon_cause_share = "2 %"\nstart_time = "3 s"\n'
    converter = parse_converter(text + 'controller_failure_rate = "50 FIT"\n')
    assert (converter.repair, converter.idle_loss_w) == (Repair(259_200_000, "fixed"), 12)
    assert converter.risks == Risks(Fraction("0.02"), Fraction("5e-8"), 3000)
    assert parse_converter(LEAST + "[repair]\n[risks]\n") == parse_converter(LEAST)


def test_the_manual_s_part():
    part = re.search(r"```toml\n(\[\[channel.parts.*?)```", MANUAL, re.DOTALL)[1]
    assert parse_converter(BY_PARTS.replace(PARTS, part)).failure_rate == 4 * 3 * Fraction("60e-9")


def test_a_channel_is_the_sum_of_its_parts():
    def rate(load):
        kelvin = 273 + 40 + 175 - 150 + 150 * 0.6 * load * (150 - 25) / 150
        return 4 * 60e-9 * 1.5 * 2 * 5.2 * math.exp(-1162 / kelvin + (kelvin / 448) ** 13.8) + 4000e-9

    converter = parse_converter(BY_PARTS)
    assert converter.failure_rate == pytest.approx(rate(1), rel=1e-11)
    assert [load_factor(converter, n) for n in (4, 6)] == pytest.approx(
        [rate(3 / n) / rate(1) for n in (4, 6)]
    )
    steady = parse_converter(BY_PARTS.replace("k_es", "follows_load = false\nk_es"))
    assert (steady.failure_rate, load_factor(steady, 6)) == (converter.failure_rate, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST + '[repair]\ndistribution = "fixed"', "repair.time: missing"),
        (LEAST + "[repair]\ntime = 72", "no unit"),
        (LEAST + '[repair]\ntime = "0 h"', "allowed: 1 ms to 100 y"),
        (LEAST + '[repair]\ntime = "1 h"\ndistribution = "normal"', "allowed: exponential, fixed"),
        (LEAST + "[risks]\ncommon_cause_share = 1", "allowed: 0 to 0.99"),
        (LEAST.replace("[channel]", '[channel]\nidle_loss = "5 mW"'), "not a power"),
        (LEAST + PARTS, "the parts give the rate too"),
        (BY_PARTS + '[load_sharing]\nmodel = "linear"', "the parts' stress constants"),
        (BY_PARTS + "cuont = 2", "channel.parts[2].cuont = 2: unknown key (did you mean count?)"),
        (BY_PARTS + "follows_load = true", "no effect without stress constants"),
        (BY_PARTS.replace("a = 5.2\n", ""), "channel.parts[1].a: missing"),
        (BY_PARTS.replace("t_m = 448\n", ""), "channel.parts[1].t_m: missing"),
        (BY_PARTS.replace('"4000 FIT"', "1e12\ncount = 2"), "their rates add up to 2e+12 /h"),
        (BY_PARTS + f"factors = [{'1e6, ' * 60}]", "their rates add up to inf /h"),
        (LEAST.replace('failure_rate = "19000 FIT"', "parts = []"), "an empty list; allowed: one or more"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_bad_tables(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_converter(text)


def rewritten(path, data, **advice):
    path.write_bytes(data)
    before = load_converter(path)
    assert write_rotation(path, before, replace(before, **advice))
    assert load_converter(path) == replace(before, **advice)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("encoding", "mark", "line_end"),
    [
        ("utf-8", "", "\n"),
        ("utf-8", "\ufeff", "\r\n"),
        ("utf-16-le", "\ufeff", "\r\n"),
        ("utf-16-be", "", "\n"),
        ("utf-32-le", "\ufeff", "\n"),
        ("cp1251", "", "\r"),
    ],
)
def test_writing_keeps_every_other_byte(tmp_path, encoding, mark, line_end):
    def saved(policy, period):
        table = f'[Rotation]  # шкаф\n  POLICY = "{policy}"   # why\nperiod="{period}"\nat_power_up = true\n'
        return (mark + (table + LEAST).replace("\n", line_end)).encode(encoding)

    assert rewritten(tmp_path / "a.toml", saved("none", "1 h"), **ADVICE) == saved("fixed", "81.57 h")


@pytest.mark.parametrize(
    "start",
    [
        "",
        'rotation = { policy = "none" }\n',
        'rotation.min_period = "1 h"\n',
        '[rotation]\npolicy\xa0= "none"\n',
    ],
)
def test_writing_into_any_layout(tmp_path, start):
    assert LEAST.encode() in rewritten(tmp_path / "a.toml", (start + LEAST).encode(), **ADVICE)


@pytest.mark.parametrize("keys", ["", 'policy = "none"\n'])
def test_new_keys_stay_above_the_next_table_s_comment(tmp_path, keys):
    rest = "\n# The shelf in hall 2\n" + LEAST
    written = rewritten(tmp_path / "a.toml", f"[rotation]\n{keys}{rest}".encode(), **ADVICE)
    assert written.decode() == f'[rotation]\npolicy = "fixed"\nperiod = "81.57 h"\n{rest}'


@pytest.mark.parametrize("end", ["[rotation]", "[rotation]\n# none yet", '[rotation]\npolicy = "none"'])
def test_writing_after_a_last_line_that_has_no_end(tmp_path, end):
    assert LEAST.encode() in rewritten(tmp_path / "a.toml", (LEAST + end).encode(), **ADVICE)


def test_writing_keeps_a_link_and_the_mode_and_an_odd_period(tmp_path):
    (real := tmp_path / "real.toml").touch(0o640)
    (link := tmp_path / "link.toml").symlink_to(real)
    rewritten(link, LEAST.encode(), policy="fixed", period_ms=3_600_001)
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)


def test_a_file_that_changed_meanwhile_is_left_alone(tmp_path):
    before = parse_converter(LEAST)
    (path := tmp_path / "a.toml").write_text(edited := LEAST.replace("spares = 2", "spares = 1"))
    with pytest.raises(InputError, match="changed during the analysis"):
        write_rotation(path, before, replace(before, **ADVICE))
    assert path.read_text() == edited
    with pytest.raises(InputError, match="not a plain file"):
        check_writable(tmp_path)
