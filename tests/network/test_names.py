import pytest

from fluidq.network.names import NameIndex, first_spellings, misspelled, second_spelling


@pytest.mark.parametrize(
    ("name", "expected"),
    [("LATHE_1", 1), ("lathe1.", 1), ("10", 2), ("Saw", 3), ("saw", 4), ("SAW", None), ("1", None)],
)
def test_another_spelling_finds_a_name_unless_it_fits_several(name, expected):
    assert NameIndex({"Lathe 1": 1, "0010": 2, "Saw": 3, "saw": 4}).get(name) == expected


def test_numbers_in_one_list_stand_as_they_are_written():
    names = ["010", "10", "1-12", "11-2", "Steel", "steel"]
    assert first_spellings(names) == ["010", "10", "1-12", "11-2", "Steel", "Steel"]
    assert second_spelling(names) == (4, 5)


def test_another_word_is_no_misspelling():
    assert misspelled("arival rate", ["arrival_rate"]) == "arrival_rate"
    assert misspelled("arrival date", ["arrival_rate"]) is None
