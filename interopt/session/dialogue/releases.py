"""What the releases accepted, which later commands must leave alone. A release adds to this, and never edits it."""

# The spellings that each release introduced, the earliest first. A prefix belongs to the first that knew it.
SPELLINGS_BY_RELEASE = (
    frozenset(
        "CHECK COMPARE CONDITION CONDITIONS CONTOUR DATA ENDJOB ERRORS EXIT EXPECT EXPORT FIT FIX GO HELP INITIAL "  # noqa: SIM905
        "INITIALIZATION ITERATION JOB LET LOAD MAXIMIZE MEASURED MINIMIZE MULTISTART NEWRUN OUTPUT PENALTY PLOT "
        "PROBLEM QUIT RELEASE RESTART RUNS SAVE SET SLICE SOLVE START STEP SUBJECTTO SUMT TABLE TITLE UNDO".split()
    ),
)
# A release ran these whatever followed their name, so words that they do not use get a warning, and no refusal.
TOOK_ANY_WORDS = frozenset(("END JOB", "ERRORS", "ITERATION", "PROBLEM", "RUNS"))


def release_of(spelling: str) -> int:
    """The index of the release that introduced a spelling; one past the last, if it is not released yet."""
    known = (index for index, spellings in enumerate(SPELLINGS_BY_RELEASE) if spelling in spellings)
    return next(known, len(SPELLINGS_BY_RELEASE))
