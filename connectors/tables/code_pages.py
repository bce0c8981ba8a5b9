"""Which legacy code page text is in, when it is not UTF-8 and nobody has said."""

import re

# The code page that Windows uses in the cities of these time zones.
_CITIES = {
    "cp949": "Seoul",
    "cp932": "Tokyo",
    "gb18030": "Shanghai Chongqing Urumqi",
    "cp950": "Taipei Hong_Kong Macau",
    "cp874": "Bangkok",
    "cp1250": "Warsaw Prague Bratislava Budapest Ljubljana Zagreb Bucharest Sarajevo Tirane",
    "cp1251": "Moscow Kyiv Kiev Minsk Sofia Skopje Yekaterinburg Novosibirsk Samara Almaty",
    "cp1253": "Athens Nicosia",
    "cp1254": "Istanbul",
    "cp1255": "Jerusalem",
    "cp1256": "Cairo Riyadh Dubai Qatar Baghdad Amman Tehran",
    "cp1257": "Riga Vilnius Tallinn",
}
_BY_CITY = {city: code_page for code_page, cities in _CITIES.items() for city in cities.split()}
_WESTERN = "cp1252"
# Accented letters come singly or in pairs; other scripts fill whole words.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")
_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
_WESTERN_LETTERS = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜßàáâãäåæçèéêëìíîïñòóôõöøùúûüœŒ°ºª·€«»"
# With curly quotes, dashes and the no-break space.
_WESTERN_MARKS = frozenset(_WESTERN_LETTERS.encode(_WESTERN) + b"\x91\x92\x93\x94\x96\x97\xa0")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def foreign_lines(lines: list[bytes]) -> list[bytes]:
    return [line for line in lines if not _decodes(line, "utf-8")]


def likely_code_page(lines: list[bytes], timezone: str) -> str:
    """The city's own code page if the lines fit it, else the Western one if they look it, else nothing."""
    data = b"\n".join(lines)
    local = _BY_CITY.get(timezone.rpartition("/")[2])
    if local:
        return local if _decodes(data, local) else ""
    is_western = _WESTERN_MARKS.issuperset(b"".join(_HIGH_BYTES.findall(data)))
    return _WESTERN if is_western and not _OTHER_SCRIPT.search(data) else ""
