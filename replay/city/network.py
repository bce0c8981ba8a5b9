"""The buses and taxi ranks as a `Network`."""

from datetime import timedelta

import numpy as np

from replay.city.parameters import CityParameters
from replay.city.schedule import Schedule
from replay.city.streets import Streets
from replay.city.taxis import Taxis
from state.network import Network, Pattern, Stop
from state.timetable import Service, Timetable, Trip

_WEEKDAYS = {"weekday": range(5), "weekend": range(5, 7)}


def describe_network(
    parameters: CityParameters, streets: Streets, schedules: list[Schedule], taxis: Taxis
) -> Network:
    network = Network(timezone=parameters.timezone)
    for stop_id, name, xy_m in zip(streets.stop_ids, streets.stop_names, streets.stop_xy_m, strict=True):
        network.stops[stop_id] = Stop(name, *streets.position(xy_m))
    for zone_id, xy_m in zip(taxis.zone_ids, taxis.xy_m, strict=True):
        network.stops[zone_id] = Stop(f"Taxi rank {zone_id}", *streets.position(xy_m))

    trips: dict[str, Trip] = {}
    for index, line in enumerate(streets.lines):
        stop_ids = tuple(streets.stop_ids[stop] for stop in line.stops)
        sequences = tuple(range(1, len(stop_ids) + 1))
        route_id, direction_id = line.route_id, str(line.direction)
        offsets = []
        for schedule in schedules:
            for trip in np.flatnonzero(schedule.line == index).tolist():
                due_s = schedule.due_s[schedule.first_call[trip] : schedule.first_call[trip + 1]]
                offsets.append(tuple((due_s - due_s[0]).tolist()))
                trips[schedule.trip_ids[trip]] = Trip(
                    route_id,
                    direction_id,
                    schedule.service_id,
                    stop_ids,
                    sequences,
                    int(due_s[0]),
                    offsets[-1],
                    block_id=f"{schedule.service_id}-{schedule.vehicle[trip] + 1:04}",
                )
        usual_s = tuple(np.median(offsets, axis=0).tolist())
        network.patterns.append(Pattern(route_id, direction_id, stop_ids, "bus", usual_s, len(offsets)))
        network.route_names[route_id] = route_id

    services = {plan.service_id: service_on(_WEEKDAYS[plan.service_id], parameters) for plan in schedules}
    network.timetable = Timetable(trips, services)
    return network


def service_on(weekdays: range, parameters: CityParameters) -> Service:
    last_date = parameters.first_date + timedelta(parameters.days - 1)
    return Service(frozenset(weekdays), str(parameters.first_date), str(last_date))
