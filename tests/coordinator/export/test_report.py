"""The offline report, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import rounds
from tests.support.looks import assert_tidy, card, downloaded, tie, tile
from tieline.coordinator.export.files import schedule_files
from tieline.coordinator.export.report.document import report_html
from tieline.shared.messages.interconnection import TieState
from tieline.study.write.outputs import study_report


@pytest.fixture
def show(page, tmp_path):
    def show(round, title="A report"):
        (path := tmp_path / "report.html").write_bytes(report_html(*round, rounds.CREATED, title).encode())
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.context.set_offline(True)
        page.goto(path.as_uri())
        assert asked == [path.as_uri()]
        assert_tidy(page)

    return show


def test_it_opens_on_the_saving_and_the_most_constrained_slot(page, show):
    show(rounds.small(slot_minutes=30))

    expect(tile(page, "Saving over the reference")).to_have_text("1,234")
    expect(tile(page, "Energy exchanged")).to_have_text("98 MWh")  # (30 + 120 + 45.5) / 2
    expect(tile(page, "Ties at capacity")).to_have_text("1 of 2")
    expect(page.locator(".picker output")).to_contain_text("2030-06-03 00:30–01:00 UTC")
    expect(page.locator(".label")).to_contain_text("120 MW2 ties, 1 full")
    expect(page.locator(".node").first).to_contain_text("exports 120 MW11.00 per MWh")
    expect(card(page, "Regions")).to_contain_text("Tie link: its capacity")
    expect(card(page, "What binds")).to_contain_text("Tie link: its capacity1 slot")


def test_the_slot_picker_moves_the_diagram_and_every_reading(page, show):
    show(rounds.small())

    def arrow_points_right():
        line, head = (page.locator(f".flow {part}").bounding_box() for part in ("path", "polygon"))
        return head["x"] > line["x"]

    assert arrow_points_right()
    page.get_by_role("slider").press("ArrowRight")

    assert not arrow_points_right()
    expect(page.locator(".label title")).to_contain_text("South → North")
    expect(tie(page, "link")).to_contain_text("−45.5 MW")
    expect(tie(page, "link")).to_contain_text("band −100 to 100reference 5price 12.0 → 22.0")
    expect(card(page, "Prices").locator(".legend")).to_have_text("North12.00South22.00")
    expect(card(page, "Regions")).to_contain_text("Nothing.")

    tie(page, "cable").locator(".plot").click(position={"x": 10, "y": 10})
    expect(page.get_by_role("slider")).to_have_value("1")
    expect(tie(page, "link")).to_contain_text("30.0 MW")


def test_a_schedule_is_drawn_to_the_scale_of_its_band_and_axis(page, show):
    show(rounds.small())
    figure = tie(page, "link")
    band = figure.locator("polygon").bounding_box()
    heights = figure.locator("polyline:not(.reference)").evaluate(
        "line => [...line.points].map(point => point.matrixTransform(line.getScreenCTM()).y)"
    )

    def mw(y):
        return 100 - 200 * (y - band["y"]) / band["height"]

    assert [mw(y) for y in heights[::2]] == pytest.approx([30, 100, -45.5], abs=1)
    label = figure.locator(".y").get_by_text("50", exact=True).bounding_box()
    assert mw(label["y"] + label["height"] / 2) == pytest.approx(50, abs=2)


def test_its_buttons_save_the_exports(page, show):
    show(round := rounds.hostile())

    files = schedule_files(*round, rounds.CREATED)
    assert {
        name: downloaded(page, name) for name in ("schedule.csv", "schedule.json", "schedule.xml")
    } == files


def test_names_stay_text(page, show):
    title = "</title><i>t</i>"
    show(rounds.hostile(), title)

    assert page.title() == title
    assert card(page, "Regions").locator("td:first-child").all_text_contents() == rounds.HOSTILE
    assert page.locator("figcaption strong").all_text_contents() == rounds.HOSTILE
    expect(page.locator("img")).to_have_count(0)
    expect(page.get_by_text("x", exact=True)).to_have_count(0)
    expect(card(page, "Regions")).not_to_contain_text("Absent")  # "constructor" is in every plain object


def test_the_policy_blocks_markup_and_connections(browser, tmp_path):
    (path := tmp_path / "report.html").write_bytes(report_html(*rounds.small(), rounds.CREATED).encode())
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(path.as_uri())

        assert page.evaluate("fetch('data:,x').then(() => 'fetched', () => 'blocked')") == "blocked"
        write = "() => { try { document.body.innerHTML = '<b>x</b>' } catch (error) { return error.name } }"
        assert page.evaluate(write) == "TypeError"


def test_without_scripts_it_still_gives_the_verdict(browser, tmp_path):
    round = rounds.refused("region <b>x</b> refused")
    (path := tmp_path / "report.html").write_bytes(report_html(*round, rounds.CREATED).encode())
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(path.as_uri())

        assert "Nothing was traded: region <b>x</b> refused" in page.locator("main").inner_text()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_many_ties_regions_and_slots_stay_readable(page, show, scheme):
    page.emulate_media(color_scheme=scheme)
    show(rounds.large())

    expect(page.locator("figure")).to_have_count(12)
    expect(page.locator("figure").first).to_contain_text(re.compile(r"dc-(5\d|6\d)"))  # the widest waves
    boxes = [each.bounding_box() for each in page.locator(".node rect, .label rect").all()]
    assert len(boxes) == 5 + 10
    assert [(a, b) for n, a in enumerate(boxes) for b in boxes[:n] if overlap(a, b)] == []
    background, *texts = (
        luminance(page.locator(selector).first.evaluate(f"element => getComputedStyle(element).{style}"))
        for selector, style in [
            (".card", "backgroundColor"),
            *((s, "color") for s in ("h2", ".y", "figcaption b")),
        ]
    )
    assert (background < 0.5) == (scheme == "dark")
    for text in texts:  # WCAG's contrast for small text
        assert (max(text, background) + 0.05) / (min(text, background) + 0.05) >= 4.5


def test_all_ties_are_shown_on_request_also_in_a_narrow_window(page, show):
    page.set_viewport_size({"width": 480, "height": 800})
    show(rounds.large())

    page.get_by_role("button", name="Show all 61 ties").click()

    expect(page.locator("figure")).to_have_count(61)
    assert_tidy(page)


def test_an_absent_region_is_named_with_its_reason(page, show):
    show(rounds.large(regions=4, ties=6, slots=8, absent=["Area 3"]))

    expect(page.locator(".notice")).to_contain_text(
        "Area 3 is held at the reference. Cause: no answer within"
    )
    expect(page.locator(".node.absent")).to_contain_text("Area 3")
    expect(tile(page, "Regions confirming")).to_have_text("3 of 4")
    expect(card(page, "Prices")).not_to_contain_text("Area 3")


def test_a_refused_clearing_is_not_shown_as_the_schedule(page, show):
    show(rounds.refused())

    expect(page.locator(".notice")).to_contain_text("region South refused: it cannot deliver")
    expect(tie(page, "link")).to_contain_text("5.0 MW")
    expect(tile(page, "Saving over the reference")).to_have_text("0.00")
    expect(card(page, "Regions")).to_contain_text("Refused")
    expect(card(page, "Prices").or_(card(page, "What binds"))).to_have_count(0)


def test_a_failed_round_shows_its_cause_and_no_flows(page, show):
    show(rounds.refused(reference=False))

    expect(page.locator(".notice")).to_contain_text("There is no schedule. Cause: region South refused")
    expect(page.locator(".node")).to_have_count(2)
    expect(page.locator("figure, .tile, button")).to_have_count(0)


def test_with_no_reference_no_saving_is_claimed(page, show):
    show(rounds.small(reference=False))

    expect(tile(page, "Saving")).to_have_text("–")
    expect(page.locator("polyline.reference")).to_have_count(0)
    expect(tie(page, "link")).to_contain_text("100.0 MW")


def test_it_opens_with_who_gains_what_and_names_a_shortfall(page, show):
    show(rounds.settled(down=["X"]))

    # Beyond the help of 20 MWh at 20, South takes 80 MWh more, and each saves 25.
    first = page.locator(".card").first
    expect(first).to_have_accessible_name("Who gains what")
    cells = [row.locator("td").all_inner_texts()[:4] for row in first.locator("tbody tr").all()]
    assert [row[0] for row in cells] == ["N", "S", "All"]
    assert cells[2][1:] == ["0.00", "−2,000.00", "2,000.00"]
    expect(tile(page, "Saving over the base")).to_have_text("2,000")
    expect(page.locator(".notice")).to_contain_text(
        [
            "X is absent",
            "W keeps its contracts",
            "shortfall is up to 20.00 MW for 2030-01-01 00:00–01:00 UTC",
            "N helps",
        ]
    )
    assert page.locator("figcaption strong").all_text_contents() == ["NS", "NW"]
    assert downloaded(page, "settlement.csv").startswith("region,payment,cost_change,gain\nN,")


def test_a_studys_report_shows_stores_commitment_outages_and_shedding(page, tmp_path):
    text = study_report(*rounds.small(), {"North": rounds.REAL_DAY}, "A day")
    (path := tmp_path / "report.html").write_bytes(text.encode())
    page.goto(path.as_uri())

    assert_tidy(page)
    expect(page.locator(".notice")).to_contain_text(["North sheds load: 4.50 MWh", "discharges at once"])
    expect(card(page, "Stored energy in North").locator(".legend")).to_have_text("<b>pond</b>14")
    expect(card(page, "Commitment in North")).to_contain_text("coal1 slot")
    expect(card(page, "Outages in North")).to_contain_text("branch =9: at most 80 MW2 slots")
    expect(card(page, "Binding interfaces in North")).to_contain_text("west1 slot")


def test_a_ties_outage_and_derating_are_shown(page, show):
    public, result = rounds.traded(["North", "South"], {"link": [30.0, 0.0, 10.0]}, reference=False)
    show((public.replaced(tie_states={"link": TieState(out_slots=[2], max_mw=[30, None, None])}), result))

    expect(tile(page, "Ties at capacity")).to_have_text("1 of 1")
    page.get_by_role("slider").press("ArrowRight")
    expect(tie(page, "link")).to_contain_text("out of service")


def test_one_region_and_one_slot(page, show):
    show(rounds.traded(["Alone"], {}))

    expect(page.locator(".node")).to_contain_text("no net export")
    expect(page.get_by_role("slider")).to_have_count(0)


def overlap(a, b):
    return all(
        a[at] < b[at] + b[size] and b[at] < a[at] + a[size] for at, size in (("x", "width"), ("y", "height"))
    )


def luminance(colour):
    channels = [int(value) / 255 for value in re.findall(r"\d+", colour)[:3]]
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]
