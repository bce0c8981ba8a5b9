"""The benchmarks' pages, one for each question that a reader brings. A new benchmark is a line here."""

from typing import NamedTuple


class Section(NamedTuple):
    # The module in this package, and the name on the command line.
    benchmark: str
    title: str
    # What its targets amount to. Empty if it only reports.
    claim: str = ""


class Page(NamedTuple):
    name: str
    question: str
    sections: list[Section]


PAGES = [
    Page(
        "buses",
        "When will the bus come, and how full will it be?",
        [
            Section("waiting", "What a waiting rider sees", "Standing predictions are right at every minute"),
            Section("vehicles", "At each stop visit", "Arrivals, bunching and loads beat an offline model"),
            Section("offline", "The offline boosted model"),
            Section("vehicles_timetable", "With a timetable", "Arrivals beat the timetable within hours"),
            Section("next_trips", "Trips yet to leave", "Trips yet to leave are no worse than the timetable"),
            Section("vehicles_counters", "With few door counters"),
            Section("trajectories", "From taps alone", "Taps can stand in for stop visits"),
            Section("neural", "The neural headway model"),
        ],
    ),
    Page(
        "riders",
        "Where will riders get off?",
        [
            Section("riders", "With tap-offs", "The exact stop is named more often than by BuScope's rule"),
            Section(
                "fares", "Without tap-offs or stops", "Where riders got off can be inferred from tap-ons"
            ),
            Section("dispatch", "Last-mile dispatch", "Predicted alightings cut the last-mile wait"),
        ],
    ),
    Page(
        "demand",
        "Where will demand and crowds appear?",
        [
            Section("demand", "Taxi pick-ups", "Pick-up forecasts beat an offline model"),
            Section("events", "Events and surges", "Crowds are seen an hour ahead, with few false alarms"),
        ],
    ),
    Page(
        "metro",
        "How loaded will the metro be?",
        [
            Section("metro_flows", "Flows between stations", "Flow forecasts match an offline model"),
            Section("metro_exits", "Exits", "Exit forecasts gain as much on the calendar as the paper's"),
            Section("metro_simulated", "Routes and segments", "Routes and segment loads follow from taps"),
        ],
    ),
    Page(
        "control_room",
        "Does it help a control room?",
        [
            Section("holding", "Holding buses", "Advice halves bunching, at no cost in riders' time"),
            Section("alerts", "Alerts on real buses", "An open hold names a stop that lies ahead"),
            Section("page", "The page on a large city", "The page keeps up with 3,000 buses"),
        ],
    ),
    Page(
        "inputs",
        "Will it read my data?",
        [
            Section("as_published", "Tables as published", "Agencies' own files run with no hand edit"),
            Section("matching", "From positions to visits", "Buses are matched, even by route alone"),
            Section("realtime", "GTFS-Realtime", "Real feeds are read, and ours is valid"),
        ],
    ),
    Page(
        "speed",
        "How fast is it, and how large a city does it take?",
        [
            Section("demo", "The demo", "The demo takes under a minute"),
            Section("riders_speed", "Taps on one core", "The riders flow is fast and small"),
            Section("positions_speed", "Positions on one core", "A city's positions run on one core"),
            Section("visits_speed", "Stop visits to Parquet", "A backtest is faster and smaller than before"),
            Section("singapore", "A day of a large city", "Six million taps take minutes on two cores"),
            Section("metro_speed", "A large metro", "A large metro runs on one core"),
            Section("latency", "Live delay", "Live predictions follow within half a second"),
            Section("fleet_live", "6,000 buses live", "A large fleet runs live on half a core"),
            Section("processes", "Two processes", "A second process speeds it up and changes nothing"),
            Section("serial_share", "A cluster", "Under a tenth of a cluster's work is tied to process 0"),
            Section("growth", "Ten times the input", "Time and memory grow no faster than the input"),
            Section("learners", "Our learners beside River's"),
        ],
    ),
    Page(
        "running",
        "Can it be left running?",
        [
            Section("live", "A day of trouble", "A kill, an outage and a new timetable lose no trip"),
            Section("thirty_days", "Thirty days live", "Memory and disk level off"),
            Section("soak", "Kills", "A kill loses and changes nothing"),
            Section(
                "hosts", "Lost hosts and cut links", "A cluster says what it lost, and resumes unchanged"
            ),
            Section("upgrade", "An upgrade", "The first release's state goes on with what it had learned"),
            Section("sixty_days", "Sixty days"),
        ],
    ),
]


def find(benchmark: str) -> tuple[Page, Section]:
    for page in PAGES:
        for section in page.sections:
            if section.benchmark == benchmark:
                return page, section
    raise LookupError(f"{benchmark} has no line in benchmarks/contents.py")
