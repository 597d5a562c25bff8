"""The two commands that are ever written to a supply, and when they are not."""

from dataclasses import replace

import pytest
from pmbus_bench import PLAIN, Eeprom, shelf, supply, told

from rota_host.sim.pmbus_supply import crc8

CLEAR_FAULTS = bytes([0x03, crc8(b"\xb0\x03")])


def test_the_standby_rail_is_never_shown_and_page_is_given_up_after_three_tries():
    twin = shelf()
    first = twin.pmbus.supplies[0]
    vars(first).update(page=1, ignores_page=True)
    assert [len(twin.at(t_ms).pmbus.supplies[0].writes) for t_ms in (55_000, 110_000, 299_000)] == [1, 2, 3]
    first.replies[0x00] = [b"\x01\x00"]  # a wrong PEC is no sign that the page has changed
    for reading in supply(twin, 1), supply(twin.wait(4000), 1):
        assert (reading["vout_mv"], reading["status_word"]) == (None, None)
    assert supply(twin.wait(4000), 1)["problem"] == "wrong_page"


def test_a_supply_that_keeps_going_back_to_another_page_is_turned_each_time():
    twin = shelf()
    for _ in range(4):
        twin.pmbus.supplies[0].page = 1
        assert supply(twin.wait(64_000), 1)["vout_mv"] == 12_000


@pytest.mark.parametrize(
    "replies",
    [{0x00: [b"\x01", b"\x00"]}, {0x00: [b"\x07", b"\x31"]}, {0x00: [b"\x01"] * 2, 0x19: [b"\x21"]}],
)
def test_garbage_is_no_cause_to_write_page(replies):
    twin = shelf()
    vars(twin.pmbus.supplies[0]).update(pec="none", replies=replies)
    assert supply(twin.at(7000), 1)["vout_mv"] == 12_000 and twin.pmbus.supplies[0].writes == []


def test_an_eeprom_that_is_listed_by_mistake_keeps_its_data():
    twin, eeprom = shelf(bus=replace(PLAIN, addresses=tuple(range(0x50, 0x56)))), Eeprom()
    twin.pmbus.find = lambda now_ms, address: eeprom
    assert supply(twin.at(20_000), 1)["vout_mv"] is None
    assert eeprom.memory == Eeprom().memory and told(twin) == []


def test_a_supply_among_the_eeproms_addresses_is_known_by_its_pec():
    twin = shelf(bus=replace(PLAIN, addresses=tuple(range(0x50, 0x56))))
    twin.pmbus.supplies[0].page = 1
    assert supply(twin.at(3000), 1)["vout_mv"] == 12_000


def test_clear_goes_once_to_the_healthy_supplies_that_warn():
    twin = shelf((1000, "latch", 3))
    for channel in 1, 3, 6:
        twin.pmbus.schedule(0, "fan", channel)
    twin.at(19_000).ask("clear")
    assert [len(one.writes) for one in twin.wait(20_000).pmbus.supplies] == [1, 0, 0, 0, 0, 1]
    assert twin.pmbus.supplies[0].writes == [CLEAR_FAULTS]


def test_a_supply_that_fails_while_its_clear_waits_for_the_bus_keeps_its_flags():
    twin = shelf()
    twin.pmbus.schedule(0, "fan", 1)
    twin.at(19_000).ask("clear")
    twin.befall("latch", 1).wait(5000)
    assert twin.pmbus.supplies[0].writes == []
    assert told(twin)[1:] == [("supply_fault", 1, "over_current")]


def test_a_read_only_console_writes_nothing():
    twin = shelf(read_only_console=True)
    twin.pmbus.schedule(0, "fan", 1)
    assert twin.at(19_000).ask("clear")["error"] == "read_only"
    assert twin.wait(5000).pmbus.supplies[0].writes == []
