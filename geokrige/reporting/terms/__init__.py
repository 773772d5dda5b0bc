"""The terms in which a report speaks of each kind of survey. `base_terms` says what they supply."""

from collections.abc import Callable

from geokrige.reporting.terms.base_terms import Terms
from geokrige.reporting.terms.class_terms import ClassTerms
from geokrige.reporting.terms.direction_terms import DirectionTerms
from geokrige.reporting.terms.number_terms import NumberTerms
from geokrige.reporting.terms.part_terms import PartTerms
from geokrige.reporting.terms.rate_terms import CountTerms, ProportionTerms
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Kind, Proportions
from geokrige.survey.samples import Samples

_TERMS: dict[type[Kind], Callable[[Samples], Terms]] = {
    Kind: NumberTerms,
    Counts: CountTerms,
    Proportions: ProportionTerms,
    Classes: ClassTerms,
    Composition: PartTerms,
    Directions: DirectionTerms,
}


def terms_for(samples: Samples) -> Terms:
    """The terms of a survey. Its samples have the maps' label and unit."""
    return _TERMS[type(samples.kind)](samples)
