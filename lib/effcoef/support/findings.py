"""The kinds of warning that code acts on. To a user each is a plain text, and code asks for its class."""

UNBOUNDED_PHRASES = ("could not be bounded", "cannot be estimated", "the result is unreliable")
"""Tables and checkpoints store a warning as its text alone, in which one of these marks an `UnboundedError`."""


class Finding(str):
    """The text of a warning. Its class says what was found."""


class UnboundedError(Finding):
    """The discretization error has no estimate, and may be of any size."""


class PoorlyDetermined(Finding):
    """The loads see a part of the tensor weakly, or not at all."""


class PoorFit(Finding):
    """No tensor explains the data to within their noise."""


def stored_finding(text: str) -> str:
    """A warning that a file holds, with its class restored."""
    return UnboundedError(text) if any(phrase in text for phrase in UNBOUNDED_PHRASES) else text
