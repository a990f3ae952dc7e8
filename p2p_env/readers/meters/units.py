"""Units of power, energy and price, as settings and in headings."""

import re
import unicodedata
from dataclasses import dataclass

from ...errors import InputError
from ..tables.columns import folded

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3}
_HUNDREDTHS = r"(?:euro?|us)? ?cents?|cts?|c€|c|¢|p|pence|öre|øre|ore|rp|rappen|gr|snt"
_CODES = "eur|usd|gbp|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|jpy|cny|inr|brl|zar|krw|uah|mxn|sgd"
_CURRENCIES = rf"{_CODES}|euros?|dollars?|pounds?|kr|currency|[€£$¥]"
_ALIASES = {"€": "eur", "euro": "eur", "euros": "eur", "£": "gbp", "p": "gbp", "pence": "gbp"}
_POWER = re.compile(
    r"(?<![a-z/])(?<!per[ _])(?:(?P<prefix>[km])w|kilowatt|watt|w(?=h)|(?<=[(\[_])w(?=[)\]]|$))"
    r"(?P<energy>h|[ -]?hours?)?s?(?P<hourly>/h(?![a-z]))?(?![a-z])(?! ?/ ?(?:m(?![a-z])|kw))"
)
_PRICE = re.compile(
    rf"(?:(?<![^\W\d_])(?:(?P<small>{_HUNDREDTHS})|(?P<large>{_CURRENCIES}))\.?[ _]*(?:/|per|pro|_| )|/|per)"
    r"[ _]*(?P<prefix>[km]) ?wh"
)


@dataclass(frozen=True)
class Unit:
    """``factor`` converts to kW, to kWh if ``energy``, or to cents per kWh."""

    name: str
    factor: float
    energy: bool = False
    currency: str | None = None


def unit_in(text: str, price: bool) -> Unit | None:
    """The unit that a heading states, if it does so in full."""
    if not price:
        if not (match := _POWER.search(folded(text))):
            return None
        prefix = "k" if match[0].startswith("kilo") else match["prefix"] or ""
        energy = bool(match["energy"]) and not match["hourly"]
        return Unit(prefix.replace("m", "M") + "W" + "h" * energy, _PREFIX[prefix], energy)
    if not (match := _PRICE.search(folded(text))):
        return None
    money = match["small"] or match["large"]
    if not money and match["prefix"] == "k":  # Per MWh is always in whole currency; per kWh may be either.
        return None
    code = _ALIASES.get(money, money)
    currency = code.upper() if code in _CODES.split("|") else None
    name = f"{'cents' if match['small'] else currency or 'currency'}/{match['prefix'].replace('m', 'M')}Wh"
    return Unit(name, (1 if match["small"] else 100) / _PREFIX[match["prefix"]], currency=currency)


def named_unit(setting: str, text: str, price: bool) -> Unit:
    """The unit in a ``unit`` setting."""
    if unit := unit_in(f"({text.strip()})", price):
        return unit
    raise InputError(f"{setting}: unknown unit {text!r}. Valid: {unit_examples(price)}")


def unit_examples(price: bool) -> str:
    """The valid units, for a message."""
    if price:
        return '"cents/kWh", "currency/kWh", "currency/MWh", or the same with a code such as "EUR/MWh"'
    return '"W", "kW" or "MW" for mean power, "Wh", "kWh" or "MWh" for energy'


def without_unit(heading: str) -> str:
    """A heading as a home's name: ``"Anna (kW)"`` and ``"Anna_kw"`` give ``"Anna"``."""
    heading = unicodedata.normalize("NFKC", heading)
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$|[ _,]+(in )?[km]?wh?$", "", heading, flags=re.IGNORECASE)
    return bare if bare and unit_in(heading, False) and not unit_in(bare, False) else heading
