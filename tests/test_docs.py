"""Every example in the README and the docs runs."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from colossus.cosmology import cosmology

from examples import cluster_counts
from hmf_excursion.cli import main
from validation import spectra

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if re.search(r"^```(python|toml)|^hmf-excursion ", page.read_text(encoding="utf-8"), re.M)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    """A page's examples run in order, without warnings, beside the reader's matterpower.dat."""
    from hmf._cli import main as hmf_command

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cosmology, "current_cosmo", None)
    spectrum = spectra.planck_spectrum()
    np.savetxt("matterpower.dat", np.c_[spectrum.k, spectrum.power][400:2400:3], header="k/h P")
    namespace, ran = {"__name__": "__main__"}, 0
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            assert "params" in tomllib.loads(text)
            Path("run.toml").write_text(text, encoding="utf-8")
        else:
            for program, *arguments in (
                shlex.split(line, comments=True) for line in text.splitlines()
            ):
                if program == "hmf-excursion":
                    assert main(arguments) == 0
                elif program == "hmf":
                    hmf_command(arguments, standalone_mode=False)
        ran += 1
    assert ran


def test_the_chain_recovers_the_cosmology():
    samples = cluster_counts.run()
    pull = (samples.mean(axis=0) - cluster_counts.TRUTH) / samples.std(axis=0)
    assert np.all(np.abs(pull) < 3)
    # The control: the chain is tight enough to reject a cosmology that is 10% off.
    assert np.all(samples.std(axis=0) < 0.1 * cluster_counts.TRUTH / 3)
