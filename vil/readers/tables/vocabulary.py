"""The words by which loggers name things, as patterns over a name in lower case and without accents."""

import re
import unicodedata

from vil.readers.tables.units import Role


def _vocabulary(words: str, stems: str) -> re.Pattern[str]:
    """A pattern over a name in lower case and without accents. Stems count inside compound words too."""
    stems = unicodedata.normalize("NFKD", stems)
    return re.compile(rf"\b(?:{'|'.join(words.split())})\b|{'|'.join(stems.split())}")


# In "current speed" and "current time", the current is no quantity, so it comes last.
QUANTITIES: dict[Role, re.Pattern[str]] = {
    "time": _vocabulary(
        "t ts utc date datum temps heure tempo hora tid secs? seconds millis clock",
        "time(stamps?)? epoch elapsed zeit(stempel)? horodat tiempo tijd czas время 时间 時間 時刻 시간",
    ),
    "speed": _vocabulary(
        "spd vel vss",
        r"speed veloci\w* geschw\w* vitesse snelheid hastighe\w* скорость 速度 车速 車速 속도",
    ),
    "voltage": _vocabulary(
        "[uv](batt?|pack|dc)", r"volt(age|s)? spannung tension\w* tensao spanning напряжение 电压 電圧 전압"
    ),
    "power": _vocabulary(
        "pwr p(batt?|pack|dc)", "power leistung puissance potenza potencia vermogen мощность 功率 電力 전력"
    ),
    "current": _vocabulary(
        "curr? amps i(batt?|pack|dc) ток",
        r"current amperage strom(starke)? courant intensit\w* corri?ente stroom 电流 電流 전류",
    ),
}
SYMBOLS: dict[Role, str] = {"time": "t", "speed": "vx?", "voltage": "u|v", "current": "i", "power": "p"}
BATTERY = _vocabulary(
    "[uvip]?bat [uvip]?pack hvb? bms ress? accu",
    r"batt\w* bateri\w* akku hochvolt high\svoltage haute\stension батаре\w* ввб 电池 電池 배터리",
)
VEHICLE = _vocabulary("veh car obd vss ego dyno", r"vehic\w* veic\w* fahrzeug автомобил\w*")
INDIRECT = _vocabulary("fl fr rl rr whl roue rad ui", "gps gnss wheel display indicated dash tacho radgeschw")
NEUTRAL = _vocabulary(
    "the can net main total level value ist act meas elec raw",
    r"actual measured instant\w* ele[ck]tri\w* gesamt discharge",
)
ALTITUDE = _vocabulary(
    "alt ele elv elev msl hmsl hae hohe gpshohe quota hoogte hojd",
    "altitud elevation height 海拔 標高 高度 высота",
)
GRADE = _vocabulary(
    "grade gradient slope pente",
    r"roadgrade inclin\w* steigung neigung pendiente pendenza helling 坡度 勾配 уклон",
)
NOT_THE_ROAD = _vocabulary(
    "max min avg mean err diff delta std acc valid status flag gain loss sun sat ride seat temp rate",
    "maxim minim average error accura quality uncertain satell suspension temperat ascent descent lateral "
    "torque pedal pressure density",
)
TRIP = re.compile("(trip|drive|lap|run|session|journey|fahrt|trajet) ?(id|no|nr|num|number|name|index)?")
_NEVER_WORDS = (
    "max min avg mean ref set cmd lim req des err diff delta std acc valid status state mode flag age moy sw"
)
_NEVER_STEMS = (
    "maxim minim average limit target request command desired setpoint reference error accuracy quality "
    "predict moyen mittel durchschnitt consigne soll макс мин средн"
)
_NOT_THE_PACK = _vocabulary(
    rf"{_NEVER_WORDS} (12|14|24)\s?v(olts?)? lv aux cp mod ac a\sc obc obd ecu fan htr ptc ocv dcdc dc\sdc "
    r"phase open temp soc (?<!discharge\s)charge(?!\sdis) charging(?!\sdis)",
    rf"{_NEVER_STEMS} cell zell module auxil access adapter control heat heiz chauff air\s?con conditioning "
    "clim klima compressor motor moteur engine invert ondul charger (?<!ent)lade(?!.*entlade) availab allow "
    r"cumul regen pump supply steering fuel bordnetz starter isolat insulat nominal rated low\svolt "
    "temperat ячей 单体",
)
DECOYS: dict[Role, re.Pattern[str]] = {
    "time": _vocabulary(
        f"{_NEVER_WORDS} lap dt step zone left eta",
        f"{_NEVER_STEMS} remaining since engine stationary moving charg solve cell interval period headway "
        "timeout",
    ),
    "speed": _vocabulary(
        f"{_NEVER_WORDS} fan lat y z vy vz top lead",
        f"{_NEVER_STEMS} engine motor moteur (?<!gesch)wind vertical lateral angular cruise pump compressor "
        "wiper steering relative north east",
    ),
    "voltage": _NOT_THE_PACK,
    "current": _NOT_THE_PACK,
    "power": _NOT_THE_PACK,
}
