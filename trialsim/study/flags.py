"""The flags that cast doubt on a design's figures: what each means, and what to do about it."""

from collections.abc import Iterable

COMMON = 0.1  # a flag on a larger share of the trials is said before any figure
_MEANINGS = {
    "out_of_reach": (
        "a stage's last look was never reached, so the trial waited until nobody could add to it. "
        "Lower its count or add patients, since those on dropped arms use up places too"
    ),
    "accrual_ran_dry": "accrual ended before the trial was full. Raise its rate or the sites' caps",
    "test_deferred": (
        "a test waited for a later look, since an earlier stage's follow-up was not over. The "
        "error is still controlled, but that look could not stop the trial. Shorten follow_up, or "
        "look later"
    ),
    "follow_up_cut_short": (
        "the last test came before an earlier stage's follow-up was over, so its error is not "
        "guaranteed. Shorten follow_up, or let that look wait for it"
    ),
    "alpha_overspent": (
        "an arm joined after the others had spent more than their share, so the error may be "
        "above alpha. Open it sooner, or spend less at the early looks"
    ),
    "unadjusted_arms": (
        "several arms were each tested at the whole alpha. Add multiplicity: bonferroni"
    ),
}


def meanings(flags: Iterable[str]) -> dict[str, str]:
    """For those of these flags that cast doubt, a sentence each."""
    return {flag: f"That means that {_MEANINGS[flag]}." for flag in flags if flag in _MEANINGS}
