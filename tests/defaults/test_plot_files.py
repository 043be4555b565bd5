"""--plot replaces only a plot that effcoef wrote."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

COMMANDS = ["identify plate.csv", "homogenize fibres.png --phases 0=1,255=2 --boundary plates"]


@pytest.fixture
def slices():
    Path("slices").mkdir()
    for k in range(5):
        Image.fromarray(np.uint8([[0, 255], [0, 255]])).save(f"slices/s{k}.png")
    return {path: path.read_bytes() for path in Path("slices").iterdir()}


@pytest.mark.parametrize("name, words", [("s3.png", "would overwrite"), ("flux.png", "among the slices")])
def test_a_folder_of_slices_stays_as_it_is(slices, refusal, name, words):
    assert words in refusal(f"homogenize slices --phases 0=1,255=10 --plot slices/{name}")
    assert {path: path.read_bytes() for path in Path("slices").iterdir()} == slices


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("given, own", [("fit", "fit.png"), ("fit.pdf", "fit.pdf"), ("link.png", "fit.png")])
def test_a_users_picture_stays(refusal, command, given, own):
    Path(own).write_bytes(b"mine")
    Path("link.png").symlink_to(own)
    assert "would overwrite" in refusal(f"{command} --plot {given}")
    assert Path(own).read_bytes() == b"mine"


@pytest.mark.parametrize("name, start", [("fit.png", b"\x89PNG"), ("fit.PDF", b"%PDF"), ("fit.svg", b"<?xml")])
def test_a_plot_is_replaced_until_the_user_edits_it(answer, refusal, name, start):
    pictures = []
    for command in COMMANDS:
        assert not answer(f"{command} --plot {name}")["warnings"]
        pictures.append(Path(name).read_bytes())
    assert pictures[0] != pictures[1] and pictures[1].startswith(start)

    Path(name).write_bytes(pictures[1] + b"\n")
    assert "would overwrite" in refusal(f"{COMMANDS[0]} --plot {name}")
    assert Path(name).read_bytes() == pictures[1] + b"\n"
