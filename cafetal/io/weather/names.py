"""The weather variables, and how headers in English, Spanish and Portuguese name them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few, with_accents, words


@dataclass(frozen=True)
class WeatherVariable:
    units: str
    long_name: str
    low: float  # values outside these limits are not weather
    high: float


def _temperature(long_name: str) -> WeatherVariable:
    return WeatherVariable("degC", long_name, -70, 60)


DEW_POINT = "dew_point"
WET_INTERVALS = tuple(f"wet_temperature_{number}" for number in range(1, 5))
VARIABLES = {
    "tmin": _temperature("daily minimum air temperature"),
    "tmax": _temperature("daily maximum air temperature"),
    "tmean": _temperature("daily mean air temperature"),
    "rain": WeatherVariable("mm", "daily rainfall", 0, 2000),
    "humidity": WeatherVariable("percent", "daily mean relative humidity", 0, 105),
    DEW_POINT: _temperature("daily mean dew point"),
    "wet_hours": WeatherVariable("hour", "wet hours in the day", 0, 24),
    "wet_temperature": _temperature("mean air temperature of the wet hours"),
} | {
    name: _temperature(f"mean air temperature of six-hour wet interval {name[-1]}") for name in WET_INTERVALS
}


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CONTRACTIONS = {
    word: meaning.split()
    for meaning, spellings in {
        "temp min": "tmin tn tmn mint mintemp tempmin tasmin tminima mn2t t2mmin tmnima tempminima",
        "temp max": "tmax tx tmx maxt maxtemp tempmax tasmax tmaxima mx2t t2mmax tmxima tempmaxima",
        "temp mean": "tmean tavg tave tmed tmedia tprom tm meantemp avgtemp tempmed tempmedia tempavg tmp",
        "temp": "t t2m tas tair ta airtemp temperature temperatures temperatura tempc tempf tmpc tmpf",
        "rain": "rainfall lluvia lluvias chuva chuvas",
        "precip": "precipitation precipitacion precipitacao prcp prec pcp ppt pp pr rr tp prectot "
        "prectotcorr ptpm pluviosidad pluviosidade precipitao precipitacin chirps",
        "dew point": "dewpoint dewp dewpt tdew t2mdew d2m 2d tdps dpt dwpt rocio orvalho",
        "humidity": "rh rh2m rhum hr ur hurs hum humedad umidade umid umi relhum",
        "min": "minimum minima minimo low mnima",
        "max": "maximum maxima maximo high mxima",
        "mean": "avg ave average media medio med promedio prom",
        "wet": "wetness mojado mojadura molhamento humectacion",
        "wet hours": "lwd dpm",
        "hours": "horas duration duracion duracao",
    }.items()
    for word in spellings.split()
}
_MEANINGFUL = _set("temp rain precip humidity min max mean wet hours")
_NEUTRAL = _set(
    "air aire ar out outdoor outside exterior externa tot "
    "de del do da la na en em at of in the daily diaria diario hourly horaria horario hora ant "
    "total sum suma amount 2m m relative relativa rel bulbo seco seca dry bulb leaf foliar "
    "c f k deg degc degf degrees celsius fahrenheit kelvin mm cm inch inches pct percent day dia con ins"
)
# Look-alikes: other temperatures and humidities, flags, and other statistics.
_OTHER = _set(
    "dew point apparent aparente feels sensacion sensacao index chill soil suelo solo "
    "ground grass skin water agua sea canopy humedo umido specific especifica absolute absoluta flag qc qa "
    "quality attributes code probability probabilidad range amplitud amplitude anomaly sd std days dias "
    "rate intensity intensidad cumulative indoor inside interna time snow 850hpa 500hpa "
    # An instrument's own, and those of other things.
    "panel painel logger datalogger battery batt bateria cpu board internal interior interno enclosure box "
    "housing device surface superficie relva fruit room"
)
#: The starts of words that make a header worth a mention, if its variable was not found.
_STEMS = {"rain": ("precip", "rain", "lluv", "chuv", "pluv", "prcp"), "temperature": ("temp", "tm", "air")}


def classify(header: str) -> tuple[str, int] | None:
    """The variable that a header names, and a rank: of several candidates the lowest is the surest."""
    if header in VARIABLES:
        return header, 0
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]", lambda found: _without_units(found[0]), header)
    bare = re.sub(r"2[ _]m(eters|etres|etros)?\b", "2m", bare)
    found = _meanings(words(bare))
    if {"dew", "point"} <= found:  # alone, "dew" may be an amount or a duration
        others = found - _NEUTRAL - {"dew", "point", "punto", "ponto", "temp", "mean"}
        return None if others else (DEW_POINT, 0)
    if found & _OTHER or {"wet", "bulb"} <= found or "leaf" in found and "wet" not in found:
        return None
    unknown = found - _MEANINGFUL - _NEUTRAL
    rank = 2 * bool(unknown)
    extreme = found & {"min", "max"}
    if len(extreme) > 1 or unknown and {"t", "tm", "pr", "pp", "hr", "ta"} & set(words(bare)):
        return None
    if "wet" in found:
        return ("wet_temperature" if "temp" in found else "wet_hours"), rank
    if "hours" in found:
        return None
    if "temp" in found:
        return (f"t{extreme.pop()}" if extreme else "tmean"), rank
    if found & {"rain", "precip"}:  # beside precipitation, "rain" leaves out the showers
        return None if extreme else ("rain", rank + ("precip" not in found))
    if "humidity" in found:
        return None if extreme else ("humidity", rank)
    return (f"t{extreme.pop()}", 4) if extreme and not unknown else None


def _meanings(spelt: list[str]) -> set[str]:
    found = {part for word in spelt for part in _CONTRACTIONS.get(word, [word])}
    if "air" in found and found & {"tc", "tf"}:  # Campbell's AirTC
        found = found - {"tc", "tf"} | {"temp"}
    if "dew" in found and found & {"pt", "temp"}:
        found = found - {"pt"} | {"point"}
    if found & {"temp", "humidity"}:  # Davis's "Hi Temp" and "In Temp"
        found = {{"hi": "max", "lo": "min"}.get(word, word) for word in found}
        found |= {"indoor"} if "in" in (spelt[0], spelt[-1]) else set()
    return found


def unread_note(chosen: Collection[str], unread: list[str]) -> str:
    """Name the columns that were passed over, if rain or temperature is lacking. The likeliest come first."""
    has = {"rain": "rain" in chosen, "temperature": "tmean" in chosen or {"tmin", "tmax"} <= set(chosen)}
    lacking = [kind for kind in _STEMS if not has[kind]]
    stems = tuple(stem for kind in lacking for stem in _STEMS[kind])
    damaged = [header for header in unread if "\ufffd" in with_accents(header)]
    if not (unread := unread if lacking else damaged):
        return ""
    unread = sorted(unread, key=lambda header: not any(word.startswith(stems) for word in words(header)))
    listed = first_few([f'"{header[:60]}"' for header in unread], 6)
    if lacking == ["temperature"] and {"tmin", "tmax"} & set(chosen):
        lacking = ["tmax" if "tmin" in chosen else "tmin"]
    found = f"No {' or '.join(lacking)} was found. " if lacking else ""
    return f"{found}Not read: {listed}. To read one, name it in columns."


def _without_units(bracket: str) -> str:
    """Keep "(max)" and "(soil)", but not "(mm/hr)"."""
    kept = [word for word in words(bracket) if word in _OTHER or word[:3] in ("min", "max")]
    return f" {' '.join(kept)} "


def choose(found: Mapping[str, tuple[str, int] | None], taken: dict[str, str], source: str) -> dict[str, str]:
    """The header of each variable: the one that the user has `taken` ("" for none), or else the surest.

    A dew point is read only in place of humidity, and only if there is no doubt which it is.
    """
    chosen: dict[str, str] = {}
    for name in (name for name in VARIABLES if name not in taken):
        ranks = {
            h: kind[1] for h, kind in found.items() if kind and kind[0] == name and h not in taken.values()
        }
        best = [header for header, rank in ranks.items() if rank == min(ranks.values())]
        if name == DEW_POINT and (len(best) > 1 or "humidity" in chosen | taken):
            continue
        if len(best) > 1:
            raise InputError(
                f"{source}: {name} could be any of the columns {', '.join(best)}. "
                f'Choose one: columns = {{ {name} = "..." }}.'
            )
        if best:
            chosen[name] = best[0]
    if not {"tmin", "tmax", "tmean"} & {name for name, header in (chosen | taken).items() if header}:
        chosen.pop(DEW_POINT, None)
    return {name: header for name, header in (chosen | taken).items() if header}
