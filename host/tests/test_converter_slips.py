"""A slip in a converter file gets a warning or a refusal that names the likely meaning."""

from fractions import Fraction

import pytest
from test_converter_file import converter_with, file_with, refusal

from rota_host import Feeds, InputError, WearOut, parse_converter
from rota_host.config import argument_types
from rota_host.config.converter_file import LAYOUT
from rota_host.config.toml_table import TEXT, Kind, parse_toml
from rota_host.converter import HOUR_MS

TWO_FEEDS = 'channels = ["A", "B", "A", "B", "A", "B"]'
BUS = "sda_pin = 26; scl_pin = 27; addresses = [0x58, 0x59, 0x5A, 0x5B, 0x5C, 0x5D]"
# What a key needs beside it, by its table or its own name.
BESIDE = {
    "feeds": f'{TWO_FEEDS}; outage_rate = "1 /y"; outage_time = "2 h"',
    "pmbus": BUS,
    "wear_out": 'life = "10 y"',
    "mtbf": "failure_rate = ",
    "debounce": 'start_timeout = "1 min"; stop_timeout = "1 min"',
    "first_wait": 'longest_wait = "1 y"',
    "longest_wait": 'first_wait = "1 ms"',
}


def warnings_of(changes):
    warnings = []
    parse_converter(file_with(changes), warn=warnings.append)
    return warnings


def keys_that_take(value):
    """Found by trying every key, so that a new one is tested too. Each comes with what it needs."""
    for table, keys in LAYOUT.items():
        for key in set(keys) - {"name"}:
            start = "; ".join(filter(None, (BESIDE.get(table), BESIDE.get(key), f"{table}.{key} = ")))
            try:
                converter_with(start + value)
            except InputError:
                continue
            yield f"{table}.{key}", start


@pytest.mark.parametrize(
    ("plain", "slip", "words", "at_least"),
    [
        ('"2000 ms"', '"2.000 ms"', "decimal mark", 19),
        ('"2000 h"', '"2.000 h"', "write 2000", 10),
        ('"3000 W"', '"3.000 W"', "write 3000", 2),
        ('"3000 FIT"', '"3.000 FIT"', "write 3000", 5),
        ('"15 FIT"', "15", '"15 FIT", "15 per million hours" (as in handbooks), "15 /y"', 5),
    ],
)
def test_every_key_of_a_kind_gets_the_warning(plain, slip, words, at_least):
    keys = dict(keys_that_take(plain))
    assert len(keys) >= at_least
    for key, start in keys.items():
        if key in ("timing.checkpoint", "timing.start_timeout", "timing.stop_timeout") and "ms" in slip:
            assert key in refusal(converter_with, start + slip)  # 2 ms is too short
            continue
        assert [words in line for line in warnings_of(start + slip) if f" {key} = " in line] == [True], key
        assert not any(words in line for line in warnings_of(start + plain)), key


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            "failure_rate = ; parts = [{mtbf = '9 y'}, {base_rate = 0.0017}]",
            "parts[2].base_rate = 0.0017: a plain number is per hour, so this is once in 588.24 h",
        ),
        ('failure_rate = ; parts = [{mtbf = "500.000 h"}]', "parts[1].mtbf"),
        ('model = "table"; rates = {4 = 12000}', "load_sharing.rates.4 = 12000: a plain number"),
        ('failure_rate = "19 per 100.000 h"', "write 100000"),
        ('failure_rate = "19 /h"', "over 100 mean lives"),
        ('failure_rate = ; mtbf = "50 h"', 'mtbf = "50 h": the mission is over 100 mean lives'),
        ('controller_failure_rate = "15 /h"', "over 100 mean lives"),
        ('failure_rate = "1.9e-5 FIT"; standby_failure_rate = 0', "1.9e-05 FIT, which is too good"),
        ('failure_rate = "1.9e-5 /y"; standby_failure_rate = 0', "2.17 FIT, which is too good"),
        ('failure_rate = ; mtbf = "500000 y"; standby_failure_rate = 0', "too good to be true"),
        ('controller_failure_rate = "1.5e-8 FIT"', "too good to be true"),
        ("required_reliability = 1e-6", 'write "1 - 1e-06"'),
        ('required_reliability = "0.99 %"', "is read as 0.0099"),
        ("switch_reliability = 1e-4", 'write "1 - 0.0001"'),
        ('duration = "1 min"; controller_failure_rate = 15', "is the unit missing"),
        ("standby_failure_rate = 190", "is the unit missing"),
        (f"{BUS}; rating = 3.000", "write 3000"),
        (
            'failure_rate = ; mtbf = "500000 h"; weibull_shape = 3',
            "weibull_shape = 3: this turns the MTBF into a mean life of 57 years with no random failures",
        ),
        ('life = "500000 h"', "if this is an MTBF, it is channel.mtbf"),
        ('life = "15 h"', "over 100 lives"),
        ('life = "10 y"; shape = 1', "only a shape above 1"),
        ('life = "10 y"; replace_after = "12 y"', "not below the life"),
        (f'{TWO_FEEDS}; outage_rate = "1 /h"; outage_time = "2 h"', "out for 2 h after 1 h"),
        ('channels = ["A", "A", "A", "A", "A", "A"]', "raises the alarm needs_feed:A for good"),
        (f'{TWO_FEEDS}; retry = "never"', "stay off when it returns"),
        ('bus_ok_active = "low"', "no effect without bus_ok_pin"),
        ('input_ok_active = "low"', "no effect without input_ok_pin"),
        ('long_off_time = "30 s"', "no effect without board.bus_ok_pin"),
        ('bus_ok_pin = 15; long_off_time = "1 s"', "off_time of 2 s is used"),
    ],
)
def test_a_slip_gets_one_warning(changes, expected):
    assert [expected in warning for warning in warnings_of(changes)] == [True]


def test_a_handbook_s_rate_on_a_part():
    first, *_ = warnings_of("failure_rate = ; parts = [{base_rate = 0.06}]")
    assert "parts[1].base_rate = 0.06" in first and '"0.06 per million hours"' in first


@pytest.mark.parametrize(
    "changes",
    [
        'failure_rate = "1.900e-5"',
        'failure_rate = "1.900 x 10^-5 /h"',
        'failure_rate = "2e-4 /h"',
        'duration = "1.500 y"',
        'duration = "8.760,5 h"',
        'idle_loss = "1.200 kW"',
        'reset_rate = "4 /y"',
        'duration = "1 min"; failure_rate = 9.9864; standby_failure_rate = 0.099864',  # a released example
        'failure_rate = "50 FIT"; standby_failure_rate = "0.5 FIT"; controller_failure_rate = "0.1 FIT"',
        "required_reliability = 0.5",
        "weibull_shape = 3",
        "failure_rate = 2e-6; weibull_shape = 0.8",
        'life = "15 y"; replace_after = "7 y"; weibull_shape = 1',
        'bus_ok_pin = 15; bus_ok_active = "low"; long_off_time = "30 s"',
    ],
)
def test_what_is_plainly_meant_gets_none(changes):
    assert warnings_of(changes) == []


def test_a_rate_on_the_command_line(capsys):
    assert argument_types.rate("0.484") == Fraction("0.484")
    assert '"0.484 per million hours"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ('repair.mttr = "4 h"', "is `time` under [repair]"),
        ('channel.MTTR = "4 h"', "is `time` under [repair]"),
        ("risks.beta = 0.02", "`common_cause_share` under [risks]"),
        ("channel.beta = 3", "`shape` under [wear_out]"),
        ("converter.channels = 6", "main_channels + hot_spares + cold_spares"),
        ("converter.feeds = 2", "`channels` under [feeds]"),
        ("feeds.x = 1", "allowed: channels, outage_rate, outage_time"),
        ("common_cause_share = .02", "a point needs a digit on each side; write 0.02"),
        ("failure_rate = 2.e-5  # per hour", "write 2.0e-5"),
        ("parts = [{factors = [2, .5]}]", "write 0.5"),
        ("duration = .5 y", 'needs quotes, as in ".5 y"'),
        ("retry = true", "it does not say which; allowed: when_needed, always, never"),
        ("policy = false", "a boolean does not fit here"),
        ('failure_rate = ; parts = [{mtbf = "1 y", base_rate = 1e-6}]', "base_rate is given too"),
        ("hot_spares = 0", "hot_spares = 0: out of range"),
        ("hot_spares = 30", "hot_spares = 30: makes 35 channels, and the limit is 32; allowed: 1 to 29"),
        ("hot_spares = 28", "allowed: 0 to 1"),
        (f"hot_spares = 2; {TWO_FEEDS}", "6 names for 7 channels"),
        ('channels = "ABABAB"', "not a list"),
        ('channels = ["A", "a", "A", "B", "A", "B"]', "differ only in letter case"),
        ('channels = ["A", "B", "C", "D", "E", "A"]', "5 feeds; allowed: up to 4"),
        ('channels = ["A", "B", "A", "B", "A", "UPS 1"]', '"UPS 1": not a name for a feed'),
        ('channels = ["A", "B", "A", "B", "A", ""]', "not a name for a feed"),
        ("channels = [A, B]", "names in a list need quotes"),
        ('outage_rate = "1 /y"', "feeds.channels: missing"),
        (f'{TWO_FEEDS}; outage_rate = "1 /y"', "outage_time: missing"),
        (f'{TWO_FEEDS}; outage_time = "1 h"', "outage_rate: missing"),
        (f'{TWO_FEEDS}; outage_rate = "1 /y"; outage_time = 0', "an outage takes some time"),
        ("bus_ok_pin = 8", "GP8 is also used by the profile's good_pins"),
        ("bus_ok_pin = 15; input_ok_pin = 15", "also used by"),
        (f"bus_ok_pin = 26; {BUS}", "also used by board.bus_ok_pin"),
        ("bus_ok_pin = 23", "reserved"),
        ('bus_ok_active = "open"', "allowed: low, high"),
        ("long_off_time = 20", "no unit"),
        ("shape = 3", "wear_out.life: missing"),
        ("life = 15", "no unit"),
        ('life = "15 y"; weibull_shape = 3', "weibull_shape = 3: [wear_out] describes the wear too"),
        ('reset_rate = "-1 /y"', "negative"),
    ],
    ids=lambda text: text[:40],
)
def test_a_refusal_names_the_likely_meaning(changes, expected):
    assert expected in refusal(converter_with, changes)


def test_other_spellings():
    assert converter_with('duration = "1 month"').duration_ms == 730 * HOUR_MS
    assert converter_with('duration = "12 Months"') == converter_with()
    for off, on in ("false", "true"), ('"No"', '"yes"'), ('"off"', '"on"'):
        assert converter_with(f"retry = {off}").recovery.retry == "never"
        assert converter_with(f"{BUS}; pec = {off}").pmbus.pec == "off"
        assert converter_with(f"{BUS}; pec = {on}").pmbus.pec == "on"
    parts = 'failure_rate = ; parts = [{mtbf = "100000 h", count = 2}, {base_rate = "1000 FIT"}]'
    assert converter_with(parts).failure_rate == Fraction("2.1e-5")


def test_feeds_spares_wear_and_the_bus_arrive():
    converter = converter_with(
        'hot_spares = 2; cold_spares = 1; channels = [1, 2, " 1", "2", "UPS-1", "UPS-1"]; '
        'outage_rate = "1 /month"; outage_time = "2 h"; life = "15 y"; shape = 2.5; replace_after = "7 y"; '
        'reset_rate = "4 /y"; bus_ok_pin = "GP14"; bus_ok_active = "Low"; long_off_time = "30 s"'
    )
    year_ms, wiring = 8760 * HOUR_MS, converter.wiring
    assert (converter.hot_spares, converter.channels) == (2, 6)
    assert converter.feeds == Feeds(("1", "2", "1", "2", "UPS-1", "UPS-1"), Fraction(1, 730), 2 * HOUR_MS)
    assert converter.wear_out == WearOut(15 * year_ms, 2.5, 7 * year_ms)
    assert (converter.risks.reset_rate, converter.recovery.long_off_time_ms) == (Fraction(4, 8760), 30_000)
    assert (wiring.bus_ok_pin, wiring.bus_ok_active, wiring.alarm_pin) == (14, "low", None)
    assert converter_with(f"{TWO_FEEDS}; outage_rate = 0").feeds == Feeds(("A", "B") * 3)


def test_a_kind_may_have_its_own_doubt_and_way_to_show_integers():
    table = parse_toml("where = [0x58, 0x50]", "a.toml")
    kind = Kind(int, TEXT.allowed, doubt=lambda _, value: "low" if value < 0x58 else None, show_integer=hex)
    assert table.items("where", kind) == (0x58, 0x50)
    assert list(table.warnings.values()) == ["a.toml: where = [0x58, 0x50]: 0x50: low"]
