"""The one test against the real services. It downloads several hundred megabytes, so it runs only when asked for."""

import os

import pytest

import popsmith


@pytest.mark.skipif(os.environ.get("POPSMITH_TEST_LIVE") != "1", reason="set POPSMITH_TEST_LIVE=1 to use the network")
def test_the_live_services_give_cache_county_and_trafford(tmp_path):
    cache = popsmith.fetch_us("UT", tmp_path / "cache", county="Cache")
    trafford = popsmith.fetch_england_wales("Trafford", tmp_path / "trafford")
    assert cache.doubts == trafford.doubts == []
    found = popsmith.diagnose(cache.problem, floor=False)
    assert (found.zones, found.persons) == (28, 137_031) and found.households == pytest.approx(45_000, rel=0.1)
    assert popsmith.diagnose(trafford.problem, floor=False).persons == pytest.approx(235_050, abs=100)
