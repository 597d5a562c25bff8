"""The firmware checks settings.json itself, since anybody may have edited it."""

import pytest
from twin_bench import CONVERTER

from rota.core.fixed import ONE
from rota.core.settings import DEFAULTS, Settings, SettingsError
from rota_host.config.firmware_settings import settings_document

GOOD = {**settings_document(CONVERTER), "first_wait_ms": 1}
CENTURY_MS = 100 * 365 * 24 * 3600 * 1000
MAY_BE_ZERO = ("debounce_ms", "overlap_ms", "outage_window_ms", "bounce_ms")
RANGES = {
    **{key: (0 if key in MAY_BE_ZERO else 1, CENTURY_MS) for key in GOOD if key.endswith("_ms")},
    "checkpoint_ms": (1000, CENTURY_MS),
    "first_wait_ms": (1, GOOD["longest_wait_ms"]),
    "main_channels": (1, 29),
    "cold_spares": (0, 28),
    "failure_rate": (1, ONE << 48),
    "standby_failure_rate": (0, ONE << 48),
    "switch_reliability": (1, ONE),
    "required_reliability": (1, ONE),
}


@pytest.mark.parametrize("key", RANGES)
def test_each_number_has_its_range(key):
    low, high = RANGES[key]
    for value in low, high:
        Settings({**GOOD, key: value})
    for value in low - 1, high + 1, float(low), True:
        with pytest.raises(SettingsError):
            Settings({**GOOD, key: value})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"main_channels": 32}, "main_channels is 32, allowed 1 to 31"),
        ({"format": 2}, "format is 2, allowed (1,)"),
        ({"retry": "often"}, "retry is 'often', allowed ('when_needed', 'always', 'never')"),
    ],
)
def test_a_refusal_names_the_key_the_value_and_what_is_allowed(changes, message):
    with pytest.raises(SettingsError) as refusal:
        Settings({**GOOD, **changes})
    assert str(refusal.value) == "settings: " + message


@pytest.mark.parametrize("key", ["strict_budget", "read_only_console", "at_power_up", "restart_together"])
def test_a_switch_is_on_or_off(key):
    assert [getattr(Settings({**GOOD, key: value}), key) for value in (False, True)] == [False, True]


def test_only_the_fixed_policy_needs_a_period():
    assert Settings({**GOOD, "policy": "patent", "period_ms": 0}).period_ms == 0


def test_a_file_without_the_recovery_keys_opens():
    settings = Settings({key: value for key, value in GOOD.items() if key not in DEFAULTS})
    assert {key: getattr(settings, key) for key in DEFAULTS} == DEFAULTS
