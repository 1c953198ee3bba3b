import pytest

import twohop_control as th
from twohop_control._files.versions import format_ending


@pytest.mark.parametrize("strict", [True, False])
def test_the_ending_chooses_the_format(strict):
    assert format_ending("a.b/p.H", "a policy", (".toml", ".h"), strict=strict) == ".h"
    assert format_ending("/dev/stdout", "a policy", (".toml", ".h"), strict=strict) == ".toml"


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("name", ["s.h", "s.CSV", "s.json", "s.toml.gz"])
def test_the_ending_of_another_format_is_refused(name, strict):
    with pytest.raises(ValueError, match=f"path of a scenario must end in .toml, got '{name}'"):
        format_ending(name, "a scenario", (".toml",), strict=strict)


@pytest.mark.parametrize("name", ["s", "s.txt", "rate_0.5"])
def test_an_ending_that_names_no_format_passes_unless_strict(name):
    assert format_ending(name, "a policy", (".toml", ".h"), strict=False) == ".toml"
    with pytest.raises(ValueError, match=r"must end in \.csv or \.mat or \.h, got"):
        format_ending(name, "a gain table", (".csv", ".mat", ".h"))


def test_a_scenario_is_not_written_under_the_ending_of_another_format(tmp_path):
    scenario = th.paper_scenario("mixed_reference")
    with pytest.raises(ValueError, match=r"must end in \.toml"):
        scenario.save(tmp_path / "town.h")
    scenario.save(tmp_path / "town.txt")
    assert [th.load_scenario(file) for file in tmp_path.iterdir()] == [scenario]
