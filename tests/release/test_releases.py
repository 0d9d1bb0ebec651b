"""Programs written against a release keep working, and the files that it stored still open."""

import json

import pytest
from colossus.cosmology import cosmology
from numpy.testing import assert_allclose

from . import program_3c3f484 as first

#: A solved number may move within its stated error, and so may a host's between its versions.
SLACK = 0.002


@pytest.mark.filterwarnings("ignore:The calibrated model is being used outside")
@pytest.mark.parametrize("step", first.STEPS)
def test_a_program_written_against_3c3f484(step, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cosmology, "current_cosmo", None)
    if step == "commands":  # It empties the cache.
        monkeypatch.setenv("HMF_EXCURSION_CACHE", str(tmp_path / "cache"))
    released = json.loads((first.STORED / "numbers.json").read_text())[step]
    for i, (now, then) in enumerate(zip(first.numbers(step), released, strict=True)):
        assert_allclose(now, then, rtol=SLACK, err_msg=f"result {i}")
