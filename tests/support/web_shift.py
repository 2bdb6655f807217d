"""Parts of an operator's shift in the browser, in their order. It begins under Control."""

import csv
import re

from support.station import wait_for
from support.web import hourly_csv, ok
from support.web_browser import confirm, go, look, press

DERATE = "charge at most 20 MW, discharge at most 25 MW, PV at most 0 MW"


def hold_derate_and_stop(page, expect, api):
    dialog = page.locator("dialog").last
    press(page, "Hold the battery")
    page.get_by_label("Battery power, MW").fill("12")
    look(page, "action")
    press(page, "Preview")
    expect(dialog.get_by_role("row", name="Battery")).to_contain_text(re.compile("12.0 MW$"))
    look(page, "preview")
    assert ok(api.get("/api/status"))["actions"] == []
    confirm(page, "Hold the battery")
    expect(page.locator(".sentence")).to_contain_text("Discharging 12 MW: obeying")

    press(page, "Enter outage")
    page.get_by_label("Name").fill("Rack 3")
    page.get_by_label("Most charge").fill("20")
    page.get_by_label("Most discharge").fill("25")
    page.get_by_label("Most PV").fill("0")
    look(page, "outage")
    confirm(page, "Enter the outage")
    # Its three schedules may be listed first, until the outages have been fetched.
    outage = page.get_by_role("row", name="Rack 3").filter(has_text=DERATE)
    expect(outage).to_contain_text(f"{DERATE}20:0022:00")

    expect(page.locator("header")).not_to_contain_text("Stopped")
    press(page, "Stop")
    expect(page.get_by_label("Stay stopped")).to_be_checked()
    press(page, "Preview")
    expect(dialog).to_contain_text("Stopped: ordered to cease to energize by web:ana")
    confirm(page, "Stop the plant")
    expect(page.locator("header").get_by_role("link", name="Stopped")).to_be_visible()
    look(page, "control")
    press(page, "Release all")
    expect(dialog.get_by_role("listitem")).to_contain_text(["Stop the", "Local control", DERATE])
    look(page, "release-all")
    confirm(page, "Release all")
    status = ok(api.get("/api/status"))
    assert [action["action"] for action in status["actions"]] == ["stop"]
    assert [override["ref"] for override in status["overrides"]] == ["LLN0.LocSta"]


def start_and_see_to_the_alarms(page, expect, api, folder):
    press(page, "Start")
    expect(page.locator("dialog")).to_contain_text("returning to service in")
    confirm(page, "Start the plant")
    (folder / "prices.csv").write_text(
        hourly_csv("price", lambda h: {21: 95}.get(h, 20 + 70 * (h > 18)))
    )
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    expect(page.locator("#strip")).to_be_in_viewport()
    go(page, "Alarms")
    crash, displaced = (page.locator("li", has_text=words) for words in ("crash", "New values"))
    expect(crash).to_contain_text(re.compile("^Cleared.*Look in the event log.*Not acknowledged"))
    expect(displaced).to_contain_text("between 2023-06-10 21:00 and")
    page.evaluate("beeps = 0; OscillatorNode.prototype.stop = () => beeps++")
    press(page, "Sound: off")
    wait_for(lambda: page.evaluate("beeps") > 1, what="a beep beyond the one that tries it")
    look(page, "alarms")
    press(crash, "Acknowledge")
    expect(crash).to_have_count(0)
    press(displaced, "Acknowledge")
    expect(displaced).to_contain_text("Acknowledged by web:ana at 19:")
    press(displaced, "Shelve")
    confirm(page, "Shelve")
    expect(displaced).to_contain_text("Shelved by web:ana until 20:")
    assert "restart" not in [alarm["id"] for alarm in ok(api.get("/api/alarms"))]


def look_back(page, expect):
    go(page, "Plan")
    expect(page.locator(".band-key")).to_have_text(f"20:00 to 22:00 · Rack 3: {DERATE}")
    expect(page.locator(".sources")).to_contain_text("Prices 21:00 to 22:00: prices.csv")
    expect(page.locator(".tile").first).to_contain_text(re.compile(r" of 19(\.\d)? h measured"))
    look(page, "plan")
    page.get_by_label("Length").select_option("7 days")
    expect(page.locator("main")).to_contain_text("Revenue by day")
    with page.expect_download() as download:
        page.get_by_role("link", name="Revenue CSV").click()
    with download.value.path().open(encoding="utf-8-sig") as file:
        assert [row["day"][-2:] for row in csv.DictReader(file)] == [
            f"{d:02}" for d in range(4, 11)
        ]
    go(page, "Events")
    expect(page.get_by_role("cell", name=f"Accepted: Outage Rack 3: {DERATE}")).to_be_visible()
    look(page, "events")
    go(page, "Control")
    press(page, "Remove Rack 3")
    confirm(page, "Remove the outage")
    expect(page.locator("main")).not_to_contain_text("Rack 3")
