"""Every warning on measurements and on their fit: what it says, the order of them all, and which silences which.

To a user a warning is a plain text. Code asks for its class or its `diagnosis`, and never looks at its words.
"""

import math
from collections.abc import Iterable
from enum import Enum
from typing import Any

UNBOUNDED_PHRASES = ("could not be bounded", "cannot be estimated", "the result is unreliable")
"""Tables and checkpoints store a warning as its text alone, in which one of these marks an `UnboundedError`."""


class Finding(str):
    """The text of a warning, with the entry of the list that worded it and the facts that it was given."""

    diagnosis: "Diagnosis | None" = None
    facts: dict[str, Any]
    rank: float = math.inf
    """Its place in the list. One that quotes a cause stands where that does, and silences the later symptoms."""
    silences: tuple[type, ...] = ()
    """The classes of the later findings that are not reported after this one."""


class UnboundedError(Finding):
    """The discretization error has no estimate, and may be of any size."""


class PoorlyDetermined(Finding):
    """The loads see a part of the tensor weakly, or not at all."""


class PoorFit(Finding):
    """No tensor explains the data to within their noise."""


class Symptom(Finding):
    """A contradiction in a table, whose cause the reader cannot tell. It waits for the fit, which may."""


class Repair(Finding):
    """A fault that the fit took out."""

    silences = (Symptom,)


class Explanation(Finding):
    """A cause of the residuals."""


Explanation.silences = (Symptom, Explanation)


class Diagnosis(Enum):
    """The findings, in the order in which they are reported. Call one with its facts to have it worded."""

    def __call__(self, **facts: Any) -> Finding:
        finding: Finding = type(self.value)(self.value.format(**facts))
        finding.diagnosis = self
        finding.facts = facts
        finding.rank = list(Diagnosis).index(self)
        if isinstance(facts.get("cause"), Finding):
            finding.rank = facts["cause"].rank
            finding.silences = (Symptom,)
        return finding

    # Faults that a reader finds. It takes them out, so they explain nothing that a fit finds later.
    OVERLOAD = Finding(
        "{rows}: an overload value of the meter stands in place of a reading. Left out: use a wider range, or less "
        "current."
    )
    CLIPPED = Finding("{rows}: the readings look clipped at {limit:.6g}. Left out: use a wider range, or less current.")
    DEAD_CHANNEL = Finding(
        "{table}: channel {channel} is dead: its voltage never changes. Its readings are left out; check its lead."
    )
    UNSIGNED = Finding("{table}: in {rows}, the voltage hardly follows the current. Check that its sign was recorded.")
    BAD_VOLTAGE = Finding(
        "The data break reciprocity by up to {asymmetry:.0%}. The voltage of channel {channel} in {rows} looks wrong, "
        "and was left out: check it."
    )
    FAULTY_CHANNEL = Finding(
        "The data break reciprocity by up to {asymmetry:.0%}. Channel {channel} looks dead or faulty, and was left "
        "out: check its lead and its gain."
    )
    SWAPPED_CHANNELS = Finding(
        "The data break reciprocity by up to {asymmetry:.0%}. Channels {pair[0]} and {pair[1]} look swapped, and were "
        "swapped back: check the voltage leads and the current leads of those two electrodes."
    )

    # Faults that a fit takes out
    LEADS_PUT_BACK = Repair(
        "The data fit a constant tensor only with the {leads} of electrodes {pair[0]} and {pair[1]} swapped, so they "
        "were fitted with that swap. Check those leads."
    )
    PART_LEFT_OUT = Repair("Without {part} the other readings agree to {rms:.1%}, so they were fitted alone. {remedy}")
    OUTLIERS = Repair(
        "Outliers were left out: {rows}. Check for an overload, a wrong unit or sign, or a local flaw in the specimen."
    )

    # Why there is no answer, or no single one
    START_TOO_FAR = Finding(
        "The start is too far for a linearized fit: the step changes the tensor by {step:.0%}, so the result may be "
        "off by {miss}. Start nearer, or use the method gauss-newton."
    )
    WEAK_SIGNAL = Finding(
        "The result depends on {rows}, at only {ratio:.1g} times {largest}. Unless the latter is wrong, so small a "
        "signal is unreliable. {remedy} the contacts to get a larger signal."
    )
    SINGULAR = Finding(
        "No positive definite tensor fits these measurements: the best fit tends to a singular tensor. {cause}"
    )
    UNSEEN = PoorlyDetermined("The loads do not determine the tensor: they are insensitive to {entries}. {remedy}")
    UNSEEN_LAYER = PoorlyDetermined(
        "The loads do not determine the tensor: they cannot separate it from the boundary layer. The correction needs "
        "{count} energies or more, under loads that vary along the sides, such as the fluxes of harmonic polynomials "
        "up to degree 3 or 4. Get such loads from 'effcoef design --wall --guess {guess}' for this domain (in Python, "
        "design(guess, specimen=..., wall=True)). Or omit --wall."
    )
    SECOND_SOLUTION = Finding(
        "The loads do not determine the tensor: a second solution, {second}, fits as well as {first}. They differ in "
        "{entries}. {remedy} {choice}"
    )
    AMPLIFIED = PoorlyDetermined(
        "The tensor is poorly determined: noise is amplified {times:.0f} times. Choose better loads with design."
    )
    NOT_CONVERGED = Finding(
        "The fit did not converge in {steps} iterations. Allow more iterations, or change the method."
    )

    # What the residuals come from, from the surest cause to the merest guess. A poor fit quotes the first one.
    DISCRETIZATION = Explanation(
        "The cause may be the discretization error, whose size is unknown. Reduce that error first."
    )
    SWAPPED_LEADS = Explanation(
        "With the {leads} of electrodes {pair[0]} and {pair[1]} swapped, the data agree to {rms:.1%}. Check them."
    )
    FAULTY_PART = Explanation("Without {part} the other readings agree to {rms:.1%}. {remedy}")
    BROKEN_RECIPROCITY = Symptom(
        "The data break reciprocity by up to {asymmetry:.0%}. Channels may be swapped or faulty: check the wiring."
    )
    WIRING = Explanation("The cause may be the fault that breaks reciprocity. Find that fault first.")
    CONTACT_RESISTANCE = Explanation(
        "The voltages on driven and on passive electrodes disagree by {shift:.1%}. Contact resistance is the likely "
        "cause. Leave the driven ones out, with --contact ignore (in Python, read with ignore_contact=True)."
    )
    ONE_ROW = Explanation("Most of the residual comes from {rows}: check it.")
    RECIPROCALS_DIFFER = Explanation(
        "Reciprocal readings, such as {rows}, disagree by a similar amount. A magnetic field (a Hall voltage), an "
        "offset or noise can cause this; the geometry cannot."
    )
    REPEATS_SCATTER = Explanation(
        "Repeats, such as {rows}, scatter by a similar amount: the noise is larger than assumed, or the repeats come "
        "from different specimens."
    )
    OFFSETS = Explanation(
        "Each voltage channel seems to have its own offset, of {absolute} rms. The result allows for the offsets. "
        "Readings with the current reversed would cancel them exactly."
    )
    GAINS = Explanation(
        "Each voltage channel seems to have its own gain, off by {relative:.1%} rms. The result allows for the gains. "
        "Calibrate the channels."
    )
    DRIFT = Explanation(
        "The sets of repeats differ in level by {relative:.1%} rms, as if from several specimens or after a drift. The "
        "intervals cover the scatter between the sets."
    )
    NONRECIPROCAL = Explanation(
        "The readings break reciprocity. A magnetic field (a Hall voltage), an offset or noise can cause this; the "
        "geometry cannot."
    )
    READINGS_DISAGREE = Symptom("{table}: repeated or reciprocal readings disagree: {examples}. Check them.{suspect}")
    ENERGIES_DISAGREE = Symptom("{rows}: the repeats of {load} differ by {spread:.0%}. {remedy}")
    MORE_NOISE = Explanation("The residuals look like measurement noise, which is then larger than stated.")
    UNCONFIRMED_NOISE = Explanation(
        "The residual is {rms:.2%} rms. It looks like measurement noise and is treated as such, but no repeated or "
        "reciprocal reading confirms this. Give the noise level, or repeat some readings."
    )
    SPECIMEN = Explanation("The specimen may be {flaw} at a large scale, or its geometry may be wrongly given.{noise}")
    POOR_FIT = PoorFit(
        "No {tensor} of this symmetry explains the data: the residual is {rms:.2%} rms{test}. {cause}{more}"
    )

    # What the intervals for the homogenized tensor do not cover
    COARSE_LAYER = Finding(
        "The microstructure is too coarse for a reliable boundary-layer correction: the tensor may still be off by "
        "{bias:.0%}. Use a larger specimen. Other possible causes are the statistical error of one random specimen, "
        "{others} or a specimen that varies at a large scale."
    )
    TREND = Finding(
        "The specimen varies at a large scale, or is less symmetric than assumed, by more than a fine microstructure "
        "explains. It may have no single homogenized tensor, and the intervals do not hold."
    )
    TOO_COARSE = Finding(
        "The microstructure is too coarse for reliable intervals: specimens would differ by {scatter:.0%}. Use a "
        "larger specimen. A specimen that varies at a large scale, or a wrong geometry, has the same effect."
    )
    UNDERSTATED_NOISE = Finding("The data have more noise than was stated. The intervals are widened to cover it.")


def found_in(warnings: Iterable[str], diagnosis: Diagnosis) -> Finding | None:
    """The first of some warnings that has this diagnosis."""
    return next((text for text in warnings if isinstance(text, Finding) and text.diagnosis is diagnosis), None)


def stored_finding(text: str) -> str:
    """A warning that a file holds, with its class restored."""
    return UnboundedError(text) if any(phrase in text for phrase in UNBOUNDED_PHRASES) else text
