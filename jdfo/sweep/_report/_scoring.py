"""What a report scores in each run, and by which indicator it ranks."""

from typing import Any, NamedTuple

from jdfo.core.errors import unknown_name, whole_number
from jdfo.core.formatting import counted
from jdfo.sweep._report._indicators import INDICATORS, RATIO, Indicator, find_indicator

ARCHIVE, POPULATION = "archive", "population"


class Scoring(NamedTuple):
    """The arguments of `report` with these names."""

    indicator: Indicator = INDICATORS[RATIO]
    score: str = ARCHIVE
    subset: int | None = None
    against: str | None = None
    attainment: bool = False

    @property
    def is_whole_archive(self) -> bool:
        return self.score == ARCHIVE and self.subset is None

    @property
    def words(self) -> str:
        """What is scored."""
        whole = "all nondominated points" if self.score == ARCHIVE else "the final population"
        if self.subset is None:
            return whole
        return f"at most {counted(self.subset, 'point')} chosen from {whole}"


def checked_scoring(indicator: Any, score: Any, subset: Any, against: Any, attainment: Any) -> Scoring:
    if str(score).lower() not in (ARCHIVE, POPULATION):
        raise unknown_name("score", score, [ARCHIVE, POPULATION])
    return Scoring(
        indicator=find_indicator(indicator), score=str(score).lower(),
        subset=None if subset is None else whole_number("subset", subset, 1), against=against,
        attainment=bool(attainment),
    )  # fmt: skip
