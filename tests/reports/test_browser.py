"""The pages in a real Chromium, on a phone and on a desktop."""

import pytest

from support.browser import chromium

ROLES = ("operator", "seller", "buyer")
CHARTS = {"operator": 2, "seller": 2, "buyer": 4, "busy operator": 2, "busy seller": 2}
CHARTS |= {"busy buyer": 3, "stores": 4, **{f"empty {role}": 0 for role in ROLES}}

MEASURE = """() => {
  const box = element => element.getBoundingClientRect();
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const collide = labels => labels.some((x, i) => i && box(labels[i - 1]).right > box(x).left);
  return {
    overflow: document.documentElement.scrollWidth - innerWidth,
    spilling: all("section, .tile").filter(card => card.scrollWidth > card.clientWidth).length,
    charts: all(".plot").map(plot => ({
      width: box(plot.querySelector("svg")).width,
      height: box(plot.querySelector("svg")).height,
      drawn: all("path", plot).some(path => path.getTotalLength() > 0 && path.checkVisibility()),
      collide: collide(all(".x", plot).filter(label => label.checkVisibility())),
    })),
  };
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def tab(browser):
    # With the page's own policy lifted, it is the escaping alone that is tested.
    return browser.new_page(bypass_csp=True, offline=True)


@pytest.fixture
def visit(tab, pages, tmp_path):
    """Opens a page, and fails the test on any error, dialog or request for something else."""
    path, events = tmp_path / "report.html", []
    listeners = {
        "console": lambda message: events.append(message.text),
        "pageerror": lambda error: events.append(error.message),
        "dialog": lambda dialog: (events.append(dialog.message), dialog.dismiss()),
        "request": lambda request: events.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(name):
        path.write_text(pages[name], "utf-8")
        tab.goto(path.as_uri())
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert events == [path.as_uri()]


@pytest.mark.parametrize("name", CHARTS)
def test_a_page_fits_and_shows_its_charts(visit, name):
    page = visit(name)
    for width in (360, 860, 1920):
        page.set_viewport_size({"width": width, "height": 800})
        found = page.evaluate(MEASURE)
        assert (found["overflow"], found["spilling"]) == (0, 0), width
        assert len(found["charts"]) == CHARTS[name]
        for chart in found["charts"]:
            assert min(chart["width"], chart["height"]) > 180
            assert chart["drawn"]
            assert not chart["collide"], width


@pytest.mark.parametrize("role", ROLES)
def test_a_hostile_name_is_only_text(visit, role, hostile):
    page = visit(role)
    assert page.title().startswith(hostile)
    for part in ("h1", "main", "footer"):
        assert hostile in page.inner_text(part)
    assert page.locator("script, img, [onerror]").count() == 0
