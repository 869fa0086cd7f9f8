"""What a maker's or an app's text format has to provide. ``formats/vendors`` holds those that there are."""

from collections.abc import Sequence

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.logs import Log


class TableFormat:
    """A format overrides what it needs, which for most is ``state`` alone."""

    def state(self, file: InputFile, header: Header) -> Stated | None:
        """The facts of this table, if it is of this format."""
        return None

    def log(self, lines: Sequence[str]) -> Log | None:
        """How to read a file that is no table, if these first lines are of this format."""
        return None

    def is_unrelated(self, file: InputFile) -> bool:
        """Whether its name and its siblings show that a file among others holds nothing of use."""
        return False
