"""The keys `currency` and `exchange_rate` of a region."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator

from tieline.services.model.currency import OwnCurrency
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Interconnection


def _as_code(value: Any) -> Any:
    code = value.strip().upper() if isinstance(value, str) else ""
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError('should be a code of three letters, such as "EUR"')
    return code


def _as_rates(value: Any) -> Any:
    rates = value.values() if isinstance(value, dict) else [value]
    if not rates or not all(type(rate) in (int, float) and 1e-9 <= rate <= 1e9 for rate in rates):
        raise ValueError("should be a number above zero, or a table of them by date, as in 2030-06-01 = 0.23")
    if not isinstance(value, dict):
        return value
    try:
        return {date.fromisoformat(str(day)): rate for day, rate in value.items()}
    except ValueError:
        raise ValueError("each key should be a date, as in 2030-06-01 = 0.23") from None


CurrencyCode = Annotated[str, BeforeValidator(_as_code)]
ExchangeRate = Annotated[float | dict[date, float], BeforeValidator(_as_rates)]


def own_currency(code: str | None, rate: ExchangeRate | None, time_zone: str | None) -> OwnCurrency | None:
    """Days begin in `time_zone`, or else in UTC."""
    if code is None:
        return None
    if not isinstance(rate, dict):
        return OwnCurrency(code, (rate or 1.0,))
    zone, days = ZoneInfo(time_zone) if time_zone else UTC, sorted(rate)
    return OwnCurrency(
        code, tuple(rate[day] for day in days), tuple(datetime.combine(day, time(), zone) for day in days)
    )


def currency_faults(
    region: str, code: str | None, rate: ExchangeRate | None, time_zone: str | None, agreed: Interconnection
) -> Iterator[str]:
    """Why the region's costs cannot be set beside the others'."""
    own = own_currency(code, rate, time_zone)
    if own is None:
        if rate is not None:
            yield f"region {region} gives an exchange_rate, but not the currency that its costs are in"
    elif agreed.currency is None:
        yield (
            f"the costs of region {region} are in {code}, but the interconnection names no currency: "
            'agree on one, as in currency = "EUR" in its terms'
        )
    elif code == agreed.currency:
        if set(own.rates) != {1.0}:
            yield f"the costs of region {region} are in the interconnection's {code}: remove exchange_rate"
    elif rate is None:
        yield (
            f"the costs of region {region} are in {code}, and the interconnection's currency is "
            f"{agreed.currency}: give exchange_rate, in {agreed.currency} for one {code}"
        )
    elif own.begins and own.begins[0] > agreed.horizon.start:
        yield (
            f"the exchange_rate of region {region} begins on {own.begins[0].date()}, "
            f"after the slot at {local(agreed.horizon.start)}"
        )


def currency_keys(own: OwnCurrency | None) -> dict[str, Any]:
    """As region.toml holds them."""
    if own is None:
        return {}
    if not own.begins:
        return {"currency": own.code, "exchange_rate": own.rates[0]}
    by_day = {begins.date().isoformat(): rate for begins, rate in zip(own.begins, own.rates, strict=True)}
    return {"currency": own.code, "exchange_rate": by_day, "time_zone": str(own.begins[0].tzinfo)}
