"""The files of docs/internals/saved-state.md, without a controller."""

import pytest
from twin_bench import Bench

from rota.core import record
from rota.core.journal import Journal
from rota.core.store import Store, newest
from rota_host.sim.memory_files import MemoryFiles, PowerCut

DOCUMENT = record.decode(Bench().at(1000).files.read("state.b"))[0]
YEAR_MS = 365 * 24 * 3_600_000


def events(journal):
    return [journal.event(seq) for seq in range(journal.first(), journal.last + 1)]


def loaded(files):
    store, journal = Store(files), Journal()
    return store, journal, store.load(journal)


def with_saves(*batches):
    """Each save follows that many new events."""
    files = MemoryFiles()
    store, journal, _ = loaded(files)
    for batch in batches:
        for _ in range(batch):
            journal.append(YEAR_MS + journal.last, "rotation", journal.last % 7, journal.last % 5)
        store.save(dict(DOCUMENT), journal)
    return files, journal


@pytest.mark.parametrize("batches", [(1,), (1, 1), (3, 2, 2), (3, 40, 1), (150, 100, 2)])
def test_the_last_200_events_come_back_whether_the_log_or_a_checkpoint_has_them(batches):
    files, journal = with_saves(*batches)
    _, restored, document = loaded(files)
    assert events(restored) == events(journal)
    assert (len(events(restored)), events(restored)[0]["t_ms"]) == (
        min(200, sum(batches)),
        YEAR_MS + max(0, sum(batches) - 200),
    )
    assert document["generation"] == len(batches)


def test_a_cut_between_the_log_and_the_checkpoint_doubles_no_event():
    files, _ = with_saves(3, 2)
    later, journal = with_saves(3, 2, 60)
    files.contents["state.log"] = later.read("state.log")
    assert events(loaded(files)[1]) == events(journal)


def test_without_the_log_the_checkpoints_own_events_are_left():
    files, journal = with_saves(3, 2)
    del files.contents["state.log"]
    assert events(loaded(files)[1]) == events(journal)[3:]


def test_the_log_is_written_only_when_the_events_do_not_fit_the_checkpoints_page():
    files, sizes = with_saves(300)[0], set()
    store, journal, _ = loaded(files)
    for value in range(16):
        log = files.read("state.log")
        while files.read("state.log") == log:
            journal.append(0, "plan", 0, 1 << 3 * value if journal.last % 9 == 0 else 0)
            store.save(dict(DOCUMENT), journal)
            sizes.add(len(files.read("state.a")))
    assert max(sizes) == 220


def test_a_file_is_renamed_into_place_only_when_it_is_new():
    files, renamed = MemoryFiles(), []
    store, journal, _ = loaded(files)
    files.rename = lambda old, new: (renamed.append(new), MemoryFiles.rename(files, old, new))
    for _ in range(4):
        store.save(dict(DOCUMENT), journal)
    assert renamed == ["state.log", "state.b", "state.a"]


def test_each_damaged_file_is_kept_under_a_number_of_its_own_and_counted_once():
    files, _ = with_saves(1, 1)
    files.contents.update({"state.damaged.1": b"old", "state.a": b"a", "state.b": b"b"})
    store, journal, document = loaded(files)
    assert (document, store.damaged, loaded(files)[0].damaged) == (None, 3, 3)
    assert [files.read(f"state.damaged.{number}") for number in (1, 2, 3)] == [b"old", b"a", b"b"]
    store.save(dict(DOCUMENT), journal)
    files.cut = "before"
    with pytest.raises(PowerCut):
        store.save(dict(DOCUMENT), journal)
    assert loaded(files)[0].damaged == 3, "a cut as the file is made anew leaves no empty one"


@pytest.mark.parametrize(("generation", "winner"), [(3, 1), (4, 2), (5, 2), (6, 1)])
def test_format_1_wins_unless_it_is_what_format_2_came_from_or_the_save_before(generation, winner):
    old = {"format": 1, "generation": generation}
    new = {"format": 2, "generation": 1, "format_1_generation": 5}
    assert newest([old, new])["format"] == winner


def test_a_state_begun_in_format_2_yields_to_the_first_save_of_format_1():
    document = loaded(with_saves(1)[0])[2]
    assert newest([document, {"format": 1, "generation": 1}])["format"] == 1


def test_numbers_are_packed_as_format_2_has_them():
    numbers, data = [0, -1, 1, -2, -64, 64, 8192], bytes([0, 1, 2, 3, 127, 128, 1, 128, 128, 1])
    assert (record.pack(numbers), record.unpack(data)) == (data, numbers)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"ROTA" + bytes(7), "not a rota state file"),
        (b"rota" + bytes(20), "not a rota state file"),
        (b"ROTA" + bytes(8), "wrong checksum"),
        (record.seal(b"", b""), "a field is missing"),
    ],
)
def test_an_unreadable_file_is_refused_with_the_reason(data, reason):
    with pytest.raises(ValueError, match=f"^{reason}$"):
        record.decode(data)


def test_a_checkpoint_adds_nothing_to_a_log_that_has_all_its_events():
    files, journal = with_saves(3, 2)
    files.contents["state.log"] = with_saves(5)[0].read("state.log")
    assert events(loaded(files)[1]) == events(journal)


def test_a_checkpoint_that_follows_the_log_has_no_events():
    assert record.decode(with_saves(3)[0].read("state.b"))[1] == b""


def test_a_directory_that_cannot_be_listed_counts_as_one_damaged_file():
    class Unlistable(MemoryFiles):
        def names(self):
            raise OSError(5)

    store, _, document = loaded(Unlistable())
    assert (document, store.damaged) == (None, 1)


def test_events_that_later_firmware_has_logged_are_read_as_unknown():
    journal = Journal()
    journal.extend([5, 200, 1, 2, 5, 3, 4, 200], last=2)
    assert [journal.event(seq) for seq in (1, 2)] == [
        {"seq": 1, "t_ms": 5, "event": "unknown"},
        {"seq": 2, "t_ms": 10, "event": "failure", "channel": 4, "cause": "unknown"},
    ]
