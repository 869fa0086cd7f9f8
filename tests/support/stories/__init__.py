"""Random stories: made-up days with known truth, told to the public ``Pipeline`` and judged.

``story.py`` says what a story is, ``author.py`` draws one from a seed, ``readings.py`` makes its samples,
``player.py`` drives the daemons, and ``referee.py`` holds the invariants. To read one story and its verdict,
run ``python -m bench stories 1 SEED``.
"""

import traceback
import warnings

from tests.support.stories.author import write_story
from tests.support.stories.player import play
from tests.support.stories.referee import Foul, compare_cuts
from tests.support.stories.story import Story

__all__ = ["Foul", "judge", "tell", "write_story"]


def judge(story: Story, tally=None) -> None:
    """Raises ``Foul`` if the story breaks an invariant. The ``Counter`` ``tally`` counts what was checked."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            messages = play(story, tally=tally)
            if story.is_recut:
                compare_cuts(messages, play(story, recut=True))
    except Foul:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise Foul("nothing raises", f"{error!r} in {place.name}", traceback.format_exc()) from error


def tell(story: Story, foul: Foul) -> str:
    """All that a reader needs of a story that failed."""
    return f"{story.plot()}\n\nIt breaks the rule that {foul}\n{foul.evidence}"
