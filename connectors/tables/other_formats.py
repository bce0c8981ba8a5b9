"""Names the formats that cannot be read, and says what to do instead."""

import re

from state.errors import RidecastError

_AS_TABLE = "Save the table as CSV, Parquet, JSON Lines or xlsx"
_AS_EVENTS = "Use the same agency's GTFS-Realtime, or save it as a table of positions or stop visits"
_AS_GTFS = "Convert it to GTFS, and give that with --network"
_BY_FIRST_BYTES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"7z\xbc\xaf": "a 7z archive. Unpack it, or use zip",
    b"Rar!\x1a": "a RAR archive. Unpack it, or use zip",
    b"%PDF": "a PDF document, not a table",
    b"SQLite format": "an SQLite database. Export the table as CSV",
    b"\x00\x01\x00\x00Standard ": "an Access database. Export the table as CSV",
    b"ARROW1": "an Arrow file. Save it as Parquet",
    b"Obj\x01": "an Avro file. Save it as Parquet",
    b"ORC\n": "an ORC file. Save it as Parquet",
    b"\x00\x00\x27\x0a": "a shapefile. For zones, save it as GeoJSON and set input.zones",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
}
_SIRI_SERVICES = {
    "VehicleMonitoringDelivery": "SIRI-VM",
    "EstimatedTimetableDelivery": "SIRI-ET",
    "StopMonitoringDelivery": "SIRI-SM",
    "SituationExchangeDelivery": "SIRI-SX",
}
_TAG = r"<[^>]*>[\s\S]*?<(\w+:)?{0}\b|<(\w+:)?{0}\b"
_SIRI = re.compile(_TAG.format("Siri") + r'|[\[{][\s{]*"(Siri|ServiceDelivery)"\s*:', re.IGNORECASE)
# Each is matched at the start of the text.
_BY_TEXT = {
    r"<!DOCTYPE html|<html": "a web page, perhaps from a failed download",
    _TAG.format("PublicationDelivery"): f"NeTEx, which Ridecast cannot read. {_AS_GTFS}",
    _TAG.format("TransXChange"): f"TransXChange, which Ridecast cannot read. {_AS_GTFS}",
    _TAG.format("gpx"): "GPX, which Ridecast cannot read. Save its points as a table of positions",
    _TAG.format("kml"): "KML, which Ridecast cannot read. For zones, save it as GeoJSON and set input.zones",
    _TAG.format("body copyright"): f"NextBus XML, which Ridecast cannot read. {_AS_EVENTS}",
    r"<(\?xml|!--|!DOCTYPE)|<[\w:]+(\s[^>]*)?>\s*<": f"XML. {_AS_TABLE}",
    r'\{[^\[]*"type"\s*:\s*"FeatureCollection"': (
        "GeoJSON. If its polygons are zones, set input.zones to it; if it holds events, save them as CSV"
    ),
    r'\{[^\[]*"gtfs_?realtime_?version"': "GTFS-Realtime written as JSON. Give the feed's protobuf form",
    r"mod;[\s\S]*\ntbl;": f"VDV 451 or 452, which Ridecast cannot read. {_AS_GTFS}",
    r"ATCO-CIF": f"ATCO-CIF, which Ridecast cannot read. {_AS_GTFS}",
}
_TEXT_SEARCHED = 2000


def refuse_other_bytes(name: str, head: bytes) -> None:
    for magic, what in _BY_FIRST_BYTES.items():
        if head.startswith(magic):
            raise RidecastError(f"{name}: is {what}.")
    if head[257:262] == b"ustar":
        raise RidecastError(f"{name}: is a tar archive. Unpack it, or use zip.")


def refuse_other_text(name: str, text: str) -> None:
    start = text.lstrip("\ufeff \t\r\n")[:_TEXT_SEARCHED]
    if _SIRI.match(start):
        service = next((short for tag, short in _SIRI_SERVICES.items() if tag in text), "SIRI")
        raise RidecastError(f"{name}: is {service}, which Ridecast cannot read. {_AS_EVENTS}.")
    for pattern, what in _BY_TEXT.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise RidecastError(f"{name}: is {what}.")
