"""The page in Chromium, worked as a dispatcher would."""

import json
import os
import re

from playwright.sync_api import expect

from tests.brokers import free_port
from tests.browser import opened
from tests.processes import fetch
from tests.ridecast.web.servers import serving

TOKEN = "a-token-of-enough-length"
NASTY = '<img src=x onerror="document.title=1"><a href="x">Q</a>'
# Each piece of text whose contrast with what lies behind it is under the 4.5 of WCAG AA.
FAINT_TEXT = """() => {
  const light = (rgb) => rgb.match(/[\\d.]+/g).slice(0, 3).map((c) => ((c / 255 + 0.055) / 1.055) ** 2.4)
    .reduce((sum, c, n) => sum + c * [0.2126, 0.7152, 0.0722][n], 0.05);
  const behind = (node) => ((colour) => colour.startsWith("rgba") ? behind(node.parentElement) : colour)(
    getComputedStyle(node).backgroundColor);
  return [...document.querySelectorAll("body *")]
    .filter((node) => node.offsetParent && [...node.childNodes].some((child) => child.data?.trim()))
    .filter((node) => Math.abs(Math.log(light(getComputedStyle(node).color) / light(behind(node)))) < 1.505)
    .map((node) => node.outerHTML);
}"""

expect.set_options(timeout=90_000)


def test_a_finished_run(town):
    with serving(town.out, "--network", town.gtfs) as server, opened(server.url) as page:
        page.wait_for_selector(".bus")
        at = int(re.search(r"at=(\d+)", page.url)[1])
        assert town.start + 300 < at < town.start + 1000
        latest = {record["vehicle_id"]: record for record in town.arrivals if record["issued_at"] <= at}
        running = {bus: record for bus, record in latest.items() if record["status"] == "running"}
        late = max(running.values(), key=lambda record: record["delay"])
        tag = page.locator(f'.bus[data-key="{late["vehicle_id"]}"]')
        number, load, delay, headway = tag.inner_text().split()
        assert (number, load.isdigit()) == (late["vehicle_id"], True)
        assert (delay, headway) == (
            f"+{int(late['delay'] / 60 + 0.5)}",
            f"↔{int(late['headway'] / 60 + 0.5)}",
        )
        assert page.locator(".bus").count() == len(running) <= int(page.get_attribute("#map", "data-buses"))
        assert page.evaluate(FAINT_TEXT) == []

        # Every alert is listed, by riders. One that is acknowledged, by keyboard, is so for everyone.
        alerts = json.loads(fetch(server.port, f"/api/alerts?at={at}")[1])
        riders = [int(text.split()[0]) for text in page.locator("#alerts .riders").all_text_contents()]
        assert riders == sorted((alert["riders_affected"] for alert in alerts), reverse=True) != []
        page.keyboard.type("ja")
        expect(page.locator("#alerts .alert").last).to_contain_text("Taken")
        assert json.loads(fetch(server.port, f"/api/alerts?at={at}")[1])[0]["acknowledged_at"] == at

        # My routes narrow lines and alerts, and are remembered.
        route = alerts[0]["route_id"]
        page.keyboard.press("m")
        page.locator("#choices").get_by_text(route, exact=True).click()
        page.keyboard.press("Escape")
        page.goto(server.url)
        expect(page.locator(".line")).to_have_count(2)
        assert set(page.locator("main .route").all_text_contents()) == {route}
        assert "hidden by filters" in page.inner_text("#alerts-head")

        page.locator(".line .name").first.click()
        expect(page.locator(".chart .actual")).to_have_attribute("d", re.compile("L"))
        page.keyboard.press("/")
        page.keyboard.type("park 46\n")
        expect(page.locator("#view h2")).to_contain_text("Park Road 46")
        board = page.inner_text(".board")
        page.reload()
        expect(page.locator(".board")).to_have_text(board, use_inner_text=True)
        page.locator(".board .basis a").first.click()
        page.get_by_text("Stops ahead").wait_for()

        page.locator("#slider").press("Home")
        expect(page.locator("#clock")).to_have_text("23:50:01 UTC")
        page.keyboard.press("p")
        expect(page.locator("#clock")).not_to_have_text("23:50:01 UTC")
        page.set_viewport_size({"width": 390, "height": 800})
        page.locator("#tabs").get_by_text("Alerts").click()
        assert page.is_visible("#alerts") and page.evaluate("document.documentElement.scrollWidth") == 390
        assert all(url.startswith(server.url) for url in page.requested)
        server.kill()
        page.get_by_text("Connection lost").wait_for()


def test_a_paced_replay_of_every_flow_over_tiles(city_run):
    # The test answers for the tiles' host, inside the browser.
    host = f"http://127.0.0.1:{free_port()}"
    tiles = ["--tiles", host + "/{z}/{x}/{y}.png", "--tiles-credit", "Map by us"]
    with (
        serving(city_run, "--at", "2025-05-06T08:10", "--speed", 5, *tiles) as server,
        opened("about:blank") as page,
    ):
        asked = []
        page.route(f"{host}/**", lambda route: (asked.append(route.request.url), route.abort()))
        page.goto(server.url)
        page.wait_for_selector(".bus .gauge")
        shown = page.inner_text("#clock")
        assert shown.startswith("08:") and page.inner_text("#map-credit") == "Map by us"
        expect(page.locator("#clock")).not_to_have_text(shown)
        page.keyboard.press("3")
        expect(page.locator("#view h3")).to_have_text(["Riders getting off", "Pick-ups", "Metro loads"])
        page.keyboard.press("4")
        expect(page.locator(".sentences")).to_contain_text("seconds on average")
        assert re.fullmatch(r".*/\d+/\d+/\d+\.png", asked[0])


def test_following_a_folder_behind_a_token_and_names_stay_text(town, tmp_path):
    (tmp_path / "scores.jsonl").touch()
    stops = [NASTY + stop for stop in town.bus["stop_ids"]]
    record = town.bus | {"route_id": NASTY, "vehicle_id": NASTY, "stop_ids": stops}
    later = record | {"trip_id_performed": "later", "vehicle_id": "", "status": "upcoming", "live": False}
    doomed = later | {"trip_id_performed": "doomed"}
    records = [record, later, doomed, doomed | {"status": "cancelled", "stop_ids": []}]
    alert = record | {"alert_id": "1", "kind": NASTY, "status": "open", "message": NASTY}
    alert |= {"action": "Hold 60 s", "expected_at": town.start}
    credentials = {"username": "anyone", "password": TOKEN}
    with (
        serving(tmp_path, env=os.environ | {"RIDECAST_SERVE_TOKEN": TOKEN}) as server,
        opened(server.url, http_credentials=credentials) as page,
    ):
        page.get_by_text("Waiting for records").wait_for()
        (tmp_path / "arrivals.jsonl").write_text("".join(json.dumps(one) + "\n" for one in records))
        (tmp_path / "alerts.jsonl").write_text(json.dumps(alert) + "\n")
        page.wait_for_selector(".bus.alerted")
        assert [page.text_content(one) for one in (".alert .message", ".line .route", ".bus b")] == [
            NASTY
        ] * 3
        # Nothing is known of loads, places or demand here.
        assert "crowded" not in page.inner_text("body") and not page.is_visible("#map")
        assert page.locator("#tabs a:visible").all_inner_texts() == ["Lines", "Accuracy"]
        page.click(".alert .action")
        page.locator("#view td a").first.click()
        expect(page.locator(".board td.wide .basis")).to_have_text(
            [f"Bus {NASTY}", "Timetable only", "Cancelled"]
        )
        assert (page.locator("img, a[href=x]").count(), page.title()) == (0, "(1) Ridecast")
        assert page.evaluate(FAINT_TEXT) == []
        with (tmp_path / "alerts.jsonl").open("a") as alerts:
            alerts.write(json.dumps(alert | {"id": "later", "status": "closed"}) + "\n")
        page.get_by_text("No open alerts").wait_for()
