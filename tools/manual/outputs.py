"""Whether a page shows what a run printed, but for timings and another processor's last digits."""

import re

_TIMING = re.compile(r"\b\d[\d.,]* (?:s|seconds)\b")
_NUMBER = re.compile(r"(± ?|\+/- )?([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
_SHARE = 0.02  # by which a figure may differ
_SHARE_OF_AN_ERROR = 0.25  # an error bar is itself a rough estimate


def agree(shown: str, printed: str) -> bool:
    """The words must be the same, and the numbers close."""
    shown, printed = (_TIMING.sub("some seconds", each) for each in (shown, printed))
    if _NUMBER.sub(" # ", shown).split() != _NUMBER.sub(" # ", printed).split():
        return False
    pairs = zip(_NUMBER.findall(shown), _NUMBER.findall(printed), strict=True)
    return all(_are_close(ours, theirs, bool(is_error)) for (is_error, ours), (_, theirs) in pairs)


def _are_close(shown: str, printed: str, is_error: bool) -> bool:
    first, second = (float(each.replace(",", "")) for each in (shown, printed))
    if not is_error and shown.isdigit() and first < 10:  # a count, or part of a name
        return first == second
    share = _SHARE_OF_AN_ERROR if is_error else _SHARE
    rounding = 1.001 * min(_last_place(shown), _last_place(printed))
    return abs(first - second) <= max(share * abs(first), rounding)


def _last_place(number: str) -> float:
    """What the last digit is worth. The zeros that end a whole number may be from rounding."""
    digits, _, exponent = number.replace(",", "").lstrip("+-").partition("e")
    whole, _, decimals = digits.partition(".")
    place = -len(decimals) if decimals else len(whole) - max(1, len(whole.rstrip("0")))
    return 10.0 ** (place + int(exponent or 0))
