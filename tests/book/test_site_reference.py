"""The API reference, as it is built from the docstrings."""

import inspect
import pkgutil
import re

import pytest
from bs4 import BeautifulSoup


@pytest.fixture(scope="module")
def reference(built):
    return BeautifulSoup((built / "docs/api.html").read_text(encoding="utf-8"), "html.parser").article


def test_each_cited_equation_is_a_link(reference, built):
    chapters = " ".join(path.read_text(encoding="utf-8") for path in built.glob("_sources/book/*.ipynb"))
    labels = set(re.findall(r'id=\\"equation-([\w-]+)', chapters))
    assert "errors" in labels
    assert not labels & set(re.findall(r"\s\(([\w-]+)\)", reference.text))
    link = reference.find(id="effcoef.tensor_error").parent.select_one("a[href$='periodic.html#equation-errors']")
    assert re.fullmatch(r"\(\d+\.\d+\)", link.text)


def test_a_signature_shows_all_public_arguments_and_no_other(reference):
    signatures = reference.select("dt.sig:has(.sig-param)")
    assert len(signatures) > 30
    for signature in signatures:
        arguments = ", ".join(argument.text for argument in signature.select(".sig-param"))
        arguments = re.sub(r"\(.*?\)(?!\))", "", arguments)  # A default may have arguments of its own.
        shown = [argument.partition("=")[0].lstrip("*") for argument in arguments.split(", ")]
        names = inspect.signature(pkgutil.resolve_name(signature["id"])).parameters
        public = [name for name in names if name not in ("self", "cls") and not name.startswith("_")]
        assert [name for name in shown if name] == public
        assert shown[-1], "The signature ends in a bare star."
