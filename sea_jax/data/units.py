"""The units that a number may carry: currencies and the per cent sign.

`numerals.py` calls `split`. Currencies in letters come from a fixed list and must have the case
that they have there, since any other letters beside digits are more likely a code.
"""

import re

# The dollar, pound, yen, baht and per cent signs, and Unicode's block of currency signs.
_SIGNS = (*"$\u00a3\u00a5\u0e3f%", *map(chr, range(0x20A0, 0x20C1)))
_NATIONAL_SIGNS = (
    "A$ AR$ AU$ C$ CA$ CL$ COL$ HK$ MX$ N$ NT$ NZ$ R$ RD$ S$ SG$ U$S US$ CN\u00a5 JP\u00a5 E\u00a3"
)
# ISO's codes, without those such as ALL, PEN and PHP that are better known as something else.
_ISO_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNY CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES "
    "KRW LKR MXN MYR NGN NOK NZD PKR PLN RMB RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_ABBREVIATIONS = "kr kr. Kr Kr. Rs Rs. Rp Rp. z\u0142 K\u010d lei \u5143 \u5186"

_UNITS = frozenset([*_SIGNS, *f"{_NATIONAL_SIGNS} {_ISO_CODES} {_ABBREVIATIONS}".split()])
_LENGTHS = sorted({len(unit) for unit in _UNITS}, reverse=True)  # so that "R$" wins over "$"

# What follows the letters in a code such as "CAD-12" or "EUR007", and in no amount.
_SERIAL_NUMBER = re.compile(r"-\d+| ?0\d+")


def split(text: str) -> tuple[str, str]:
    """Return the text without the unit at its start or its end, and that unit or ""."""
    for length in _LENGTHS:
        start = text[:length]
        if start in _UNITS:
            rest = text[length:]
            if start.isalpha() and _SERIAL_NUMBER.fullmatch(rest):
                return text, ""
            return rest.strip(), _usual_spelling(start)
        end = text[-length:]
        if end in _UNITS:
            return text[:-length].strip(), _usual_spelling(end)
    return text, ""


def _usual_spelling(unit: str) -> str:
    """Give one name to a currency that is written in several ways, as "kr" and "Kr." are."""
    unit = unit.removesuffix(".")
    return "kr" if unit == "Kr" else unit
