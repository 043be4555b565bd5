"""How the chapters report their points beside the published ones: in a sentence and in tables."""

from collections import Counter

from ..paper.comparison import STANDINGS, Record
from .results import built_chapter, collect
from .tables import table

IN_WORDS = {
    "within absolute tolerance": "within the discretization error of the inferred mesh",
    "within range over eigenbases": "reached with another basis of the Steklov modes",
}
"""Two standings, for a reader who has not met their names."""
EXPERIMENTS = ("one_dimension", "periodic", "checkerboard", "noise")
NOISE_FIGURES = (11, 12)
"""Their abscissa is the noise level σ."""


def built_points() -> list[Record]:
    """The published points that this build's experiments have computed."""
    return [point for name in EXPERIMENTS for point in collect(built_chapter(name)).get("points", [])]


def summary(points: list[Record]) -> str:
    """The count of each standing, in a sentence."""
    if not points:
        return "The paper has no point at these parameters."
    counts = Counter(point["standing"] for point in points)
    parts = [f"**{counts[name]}** {IN_WORDS.get(name, name)}" for name in STANDINGS if counts[name]]
    return f"With the inferred conventions, the {len(points)} published values are: {'; '.join(parts)}."


def list_points(points: list[Record], standing: str) -> None:
    """Show the points of one standing, if there are any."""
    own = [point for point in points if point["standing"] == standing]
    if not own:
        return
    headings = {
        "figure": "Fig.",
        "series": "method",
        "x": "ε or σ" if any(point["figure"] in NOISE_FIGURES for point in own) else "ε",
        "computed": "computed",
        "published": "published",
        "off": "difference",
    }
    if standing in ("within range over eigenbases", "unexplained") and any(point["low"] is not None for point in own):
        headings.update(low="lowest over bases", high="highest")
    rows = [
        dict(point, series=point["series"].removeprefix("ME-"), off=point["difference"] / point["published"])
        for point in own
    ]
    table(rows, headings, formats={"off": "+.1%"}, title=standing.capitalize())
